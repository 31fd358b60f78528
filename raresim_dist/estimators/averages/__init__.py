"""Estimators for the mean of a reward along a path of a chain."""
