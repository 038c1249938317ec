"""A result as a page. The dashboard draws its results with the same assets."""
