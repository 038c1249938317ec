"""Reading users' data and the YAML files that describe it. Nothing here is public but through `load` and `inspect`."""
