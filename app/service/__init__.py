"""The HTTP service. Its routes, settings and workspace are public; its Python modules are not.

Imports point down the list `http`, `readers`, `workers`, `jobs`, `storage`. `commands` starts them, and the other
modules here are what they share. Only the process in which a worker runs its jobs imports torch.
"""
