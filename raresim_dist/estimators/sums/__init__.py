"""Estimators for sums of independent terms."""
