"""Whether a model is safe to ship: leaks, suspect columns, row order and forbidden data."""
