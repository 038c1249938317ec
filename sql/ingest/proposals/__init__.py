"""Proposing the keys and time columns that a source does not declare."""
