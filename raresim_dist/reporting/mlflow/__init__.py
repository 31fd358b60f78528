"""MLflow as a view of a ledger."""
