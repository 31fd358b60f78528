"""Estimators for the unreliability of networks."""
