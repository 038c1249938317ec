"""Recommenders: which pairs of an instance and an item are scored, their scores, and each instance's best."""
