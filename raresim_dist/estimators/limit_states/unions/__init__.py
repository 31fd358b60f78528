"""Events with several ways to fail: pursuing those that a model lists, and searching for those that it does not."""
