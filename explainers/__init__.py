"""The jobs, one module each, and their options. The packages below do their parts."""
