"""Views of a ledger: the terminal, exports and MLflow."""
