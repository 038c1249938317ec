"""Alembic migrations of the records. `whyview.service.storage.records` runs them at start."""
