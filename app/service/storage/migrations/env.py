"""Alembic's entry point. The caller passes a connection that is already in a transaction."""

from alembic import context

if hasattr(context, "config"):
    context.configure(connection=context.config.attributes["connection"], render_as_batch=True)
    context.run_migrations()
