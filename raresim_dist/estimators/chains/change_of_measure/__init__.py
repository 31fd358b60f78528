"""Importance sampling on a chain with a matrix: what `cottrell`, `reverse_time` and `h_transform` share."""
