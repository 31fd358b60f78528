# A private Ray on this machine, on loopback only.
kind: local
workers: null  # one for each core
