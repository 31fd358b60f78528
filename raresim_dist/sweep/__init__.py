"""Grid → cells → chunks: the scheduler, the ledger and the executors."""
