"""Deviation, mask search, refinement and baselines."""
