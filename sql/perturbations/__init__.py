"""Scrambling what an explanation does not show: the plan, and the SQL of each of its steps."""
