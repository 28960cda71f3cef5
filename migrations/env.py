"""Alembic runs this file with the connection that `db.schema.migrate` hands it."""

from alembic import context

if hasattr(context, "config"):
    context.configure(connection=context.config.attributes["connection"], version_table="apobin_version")
    context.run_migrations()
