"""What a database holds: its schema, keys and times, and the connections that read and write it."""
