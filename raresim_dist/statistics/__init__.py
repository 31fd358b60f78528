"""Mergeable moments, intervals, diagnostics and stopping rules."""
