"""The kind of each primary, and no class by the paper's method outside its range."""

from alembic import op

revision = "0003"
down_revision = "0002"

_TABLES = ("results", "single_stars", "sb1", "sb2", "sb2_hidden_third", "sb3", "orbits")


def upgrade() -> None:
    for table in _TABLES:
        op.execute(f"ALTER TABLE {table} ADD star_type TEXT")
    op.execute("ALTER TABLE results ALTER paper_class DROP NOT NULL")
