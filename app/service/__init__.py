"""The HTTP service. Its routes, settings and workspace are public; its Python modules are not.

A request is checked by a `reader` process and becomes a row in `jobs`. A dispatcher wakes a `worker`,
which claims the row and runs it in a process of its own. Only that process imports torch.
"""
