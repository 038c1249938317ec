"""The database as a graph, as it is or perturbed, and the neighbourhoods that are sampled from it."""
