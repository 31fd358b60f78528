# This process, with no Ray.
kind: inline
timeout: null  # seconds after which one step counts as hung, and fails its cell
