# A private Ray on this machine, on loopback only.
kind: local
workers: null  # one for each core
timeout: null  # seconds after which one step counts as hung, and fails its cell
