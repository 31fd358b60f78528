"""Tasks on Ray: a private one, or a cluster."""
