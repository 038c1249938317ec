"""One reader for each kind of source. Each puts its tables into the staging area."""
