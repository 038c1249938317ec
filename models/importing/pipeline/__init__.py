"""Checking a live model against the batches or the graph that its owner feeds it."""
