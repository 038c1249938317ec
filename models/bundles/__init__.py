"""A model in memory and on disk: its manifest and its weights."""
