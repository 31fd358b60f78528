"""Running cells: the scheduler, the worker, and the executors."""
