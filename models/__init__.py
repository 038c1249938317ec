"""Bundles, checkpoint import, features, sampling, networks and training."""
