"""Alembic revisions, numbered in order. A released one is never edited."""

# Stated here so that quick commands can check a database without importing Alembic.
HEAD = "0014"
REVISIONS = tuple(f"{number:04}" for number in range(1, int(HEAD) + 1))
