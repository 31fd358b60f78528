"""Estimators for Markov chains, and the machinery with which they run paths."""
