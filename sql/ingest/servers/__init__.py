"""PostgreSQL and MySQL as sources. A driver is imported only when its URL is given."""
