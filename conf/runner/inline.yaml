# This process, with no Ray.
kind: inline
