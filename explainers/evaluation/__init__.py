"""Whether a model is any good: its metric beside those of baselines that need no network."""
