"""Notes on a job's files; and the archive's password taken out of the URLs that were stored with it."""

from alembic import op

revision = "0009"
down_revision = "0008"

# From a URL's scheme to the last @ before its path. An @ that follows `host:port/` is the path's.
_LOGIN = r"'(https?://)(?![^:/@\s]*(:\d+)?/)[^@\n]*@([^/\s]*@)?'"
# A query stood between the archive's address and the file's path.
_QUERY = r"'(https?://[^?\s]*)\?\S*?(/dr\d+/)'"


def _scrubbed(text: str) -> str:
    return rf"regexp_replace(regexp_replace({text}, {_QUERY}, '\1\2', 'g'), {_LOGIN}, '\1', 'g')"


def _each_scrubbed(array: str) -> str:
    each = f"SELECT {_scrubbed('url')} FROM unnest({array}) WITH ORDINALITY AS listed (url, place) ORDER BY place"
    return f"CASE WHEN {array} IS NOT NULL THEN ARRAY({each}) END"


def upgrade() -> None:
    # A fingerprint ends in a digest of the sources. That of URLs alone is made again, so that no job runs twice.
    op.get_bind().exec_driver_sql(
        rf"""
        ALTER TABLE jobs ADD file_notes TEXT;
        WITH clean AS (
            SELECT id, {_each_scrubbed("sources")} AS sources, {_each_scrubbed("lost_sources")} AS lost_sources
            FROM jobs WHERE array_to_string(sources || lost_sources, ' ') ~ '[@?]'
        )
        UPDATE jobs SET sources = clean.sources, lost_sources = clean.lost_sources,
            fingerprint = left(fingerprint, -16) || (
                SELECT left(encode(sha256(string_agg(convert_to(url, 'UTF8') || '\x00', '' ORDER BY place)), 'hex'), 16)
                FROM unnest(clean.sources) WITH ORDINALITY AS listed (url, place)
            )
        FROM clean WHERE jobs.id = clean.id
            AND (jobs.sources, jobs.lost_sources) IS DISTINCT FROM (clean.sources, clean.lost_sources);
        UPDATE jobs SET error = {_scrubbed("error")} WHERE error ~ 'https?://.*[@?]';
        UPDATE workers SET problem = {_scrubbed("problem")}
        """,
        execution_options={"no_parameters": True},
    )
