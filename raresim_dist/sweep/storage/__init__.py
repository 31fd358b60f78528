"""The ledger, and what it holds: plans, tallies and rows."""
