"""What the methods for a question about a question share: running the estimators of the inner one."""
