"""All that is said to DuckDB: loading, tasks, views and perturbations. Nothing here imports torch."""
