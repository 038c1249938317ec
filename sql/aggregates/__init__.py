"""Aggregates over the rows that an instance reaches, and additive models of them, as views."""
