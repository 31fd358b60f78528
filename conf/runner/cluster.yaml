# An existing Ray cluster.
kind: cluster
address: null  # HOST:PORT of its head, or auto
workers: null  # the most to use at once; all of them if null
