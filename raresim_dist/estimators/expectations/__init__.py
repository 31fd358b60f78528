"""Estimators for the mean of a score."""
