"""Training the built-in network."""
