"""The catalog, loading, views and perturbations. Nothing here imports torch."""
