"""RelBench datasets: from a folder, the Hub or a zip, and as live objects."""
