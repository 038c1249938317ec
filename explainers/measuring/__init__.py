"""Predictions on perturbed databases, and how far they lie from the original ones."""
