"""Searches for a `Minimum` or a `Maximum`. `base.py` has what they share, and each other method has one file."""
