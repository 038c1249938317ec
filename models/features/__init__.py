"""From columns in DuckDB to the arrays that a network reads."""
