"""Drivers: the columns, row counts and timing that a model relies on, each with its share of the spread."""
