"""Connecting to PostgreSQL, and making sure that its schema is ours."""

from sqlalchemy import Engine, NullPool, create_engine, make_url, text
from sqlalchemy.exc import ArgumentError, DBAPIError, InterfaceError, OperationalError

from ..migrations import HEAD, REVISIONS
from ..models.base.errors import OutageError, ServiceError, UsageError
from ..survey.urls import split_login, with_login, without_secrets

# What is raised while the server is down or restarting.
OUTAGES = (OperationalError, InterfaceError, OutageError)
_DISK_FULL = "53100"


def connect(url: str, pooled: bool = True) -> Engine:
    """A plain postgresql:// URL works. A process that forks must hold no pool, or its children would share it."""
    try:
        parsed = make_url(with_login(*split_login(url)))
    except (ArgumentError, ValueError):
        raise UsageError("The database URL is malformed; expected postgresql://user:password@host/name.") from None
    if parsed.get_backend_name() not in ("postgresql", "postgres"):
        raise UsageError(f"The database must be PostgreSQL, not {parsed.get_backend_name()}.")
    # Keepalives end a wait on a host that has vanished.
    options = {"connect_timeout": 10, "keepalives_idle": 30, "client_encoding": "utf8"}
    pool = {"pool_size": 1, "pool_pre_ping": True} if pooled else {"poolclass": NullPool}
    return create_engine(parsed.set(drivername="postgresql+psycopg2"), connect_args=options, **pool)


def is_disk_full(error: BaseException) -> bool:
    """Whether PostgreSQL refused for lack of room. It has no code of its own for a quota."""
    cause = error.orig if isinstance(error, DBAPIError) else error
    return getattr(cause, "pgcode", None) == _DISK_FULL or "quota exceeded" in str(getattr(cause, "pgerror", ""))


def describe_outage(database: Engine, error: DBAPIError) -> str:
    """Where the server is and what is wrong, with no password."""
    reason = str(error.orig).strip().splitlines()[0] if str(error.orig).strip() else "no reason given"
    if "@" in (database.url.database or ""):
        # Part of a password may have been taken for the host, which the reason names.
        return "PostgreSQL does not answer. If the password in its URL has both @ and /, write them as %40 and %2F."
    where = without_secrets(database.url.set(drivername="postgresql").render_as_string())
    if is_disk_full(error):
        return f"The disk of PostgreSQL at {where} is full ({reason.rstrip('.')}); free some space there."
    return f"PostgreSQL at {where} does not answer: {reason}"


def schema_revision(database: Engine) -> str | None:
    try:
        with database.connect() as connection:
            if connection.scalar(text("SELECT to_regclass('apobin_version')")) is None:
                return None
            revision: str | None = connection.scalar(text("SELECT version_num FROM apobin_version"))
    except OperationalError as error:
        raise OutageError(describe_outage(database, error)) from error
    if revision is not None and revision > HEAD:
        raise ServiceError(f"The database has schema {revision}, from a newer apobin; upgrade apobin.")
    if revision not in (None, *REVISIONS):
        raise ServiceError(f"The database has schema {revision!r}, which no release of apobin has made.")
    return revision


def require_schema(database: Engine) -> None:
    if schema_revision(database) != HEAD:
        raise ServiceError("The database's tables are missing or out of date; run `apobin migrate`.")
