"""A feature query: reading it, tracing each feature to its columns, and computing it on perturbed data."""
