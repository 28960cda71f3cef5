"""Alembic revisions, numbered in order. A released one is never edited."""

# Stated here so that quick commands can check a database without importing Alembic.
HEAD = "0004"
