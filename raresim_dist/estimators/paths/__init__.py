"""Splitting for chains that need only be simulated."""
