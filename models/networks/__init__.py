"""The built-in network and users' own, as modules and as plain functions of their weights."""
