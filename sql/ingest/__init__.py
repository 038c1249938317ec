"""Loading: a source's tables go into a staging area, get types and keys there, and are stored in one file."""
