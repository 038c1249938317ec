"""Alembic migrations of the records. `whyview.service.records` runs them at start."""
