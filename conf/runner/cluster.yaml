# An existing Ray cluster.
kind: cluster
address: null  # HOST:PORT of its head, or auto
workers: null  # the most to use at once; all of them if null
timeout: null  # seconds after which one step counts as hung, and fails its cell
connect_timeout: ${oc.decode:${oc.env:RARESIM_CONNECT_TIMEOUT,30}}  # seconds to wait for the cluster before giving up
