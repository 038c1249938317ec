"""Choosing the columns, joins and predicates to keep: by masks and refinement, or by a baseline."""
