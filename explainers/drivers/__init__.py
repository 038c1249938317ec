"""The core that a model needs, and its drivers: columns, row counts and timing, each with a share of the spread."""
