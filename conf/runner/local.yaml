# A private Ray on this machine, on loopback only.
kind: local
workers: null  # one for each CPU that this process may use
timeout: null  # seconds after which one step counts as hung, and fails its cell
