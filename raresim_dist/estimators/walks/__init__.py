"""Estimators for random walks and queues."""
