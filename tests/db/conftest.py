import one_job
import pytest
from sqlalchemy import text

from apobin.db.intake import NewJob, add_jobs
from apobin.db.tables import CATALOG_OF_CLASS
from apobin.models.records.results import Result


class Ledger:
    """The database as a scheduler and a worker use it, with made-up results. Each call is a transaction of its own."""

    def __init__(self, connection):
        self.connection = connection

    def __call__(self, function, *arguments, **options):
        with self.connection.begin():
            return function(self.connection, *arguments, **options)

    def rows(self, query, **values):
        with self.connection.begin():
            result = self.connection.execute(text(query), values)
            return [tuple(row) for row in result] if result.returns_rows else []

    def new_run(self, name, injects=None):
        statement = """
            INSERT INTO runs (name, model_name, model_checksum, settings, code_version, injects)
            VALUES (:name, 'toy', 'checksum', '{}', '0', :injects) RETURNING id
        """
        return self.rows(statement, name=name, injects=injects)[0][0]

    def enqueue(self, *stars, run=1, fingerprint="first", facts=None, new_only=False):
        """How many of the stars now wait."""
        new = [NewJob(star, [f"{star}.fits"], fingerprint, facts or {}) for star in stars]
        return self(add_jobs, run, new, new_only)[1]

    def claim(self, run=None, lease=600, time_limit=6000):
        """The next job. With a negative lease, that has already run out."""
        (job_id,) = self(one_job.mark_queued, "queue", 1, run)
        return self(one_job.claim, job_id, "worker", lease, time_limit)

    def store(self, job, star_class="sb2", facts=None, **values):
        fit = {"delta_chi2": 1.0, "f_imp": 0.1, "reduced_chi2": 1.0, "fitted_to": "visits", "snr": 99.0}
        values = {"flags": (), "vscatter": None, "n_visits": 0} | fit | values
        result = Result(apogee_id=job.apogee_id, star_class=star_class, paper_class=star_class, **values)
        return self(one_job.store_result, job, result, 0.1, facts)

    def fitted(self, star, star_class="sb2", run=1, fingerprint="first", **values):
        self.enqueue(star, run=run, fingerprint=fingerprint)
        assert self.store(self.claim(run), star_class, **values)

    def states(self):
        return dict(self.rows("SELECT apogee_id, state FROM jobs"))

    def catalogs(self):
        """Every catalog row, as its star and its table."""
        names = [*(table.name for table in CATALOG_OF_CLASS.values()), "orbits"]
        return sorted(self.rows(" UNION ALL ".join(f"SELECT apogee_id, '{name}' FROM {name}" for name in names)))


@pytest.fixture
def db(database):
    """With one run, whose id is 1."""
    with database.connect() as connection:
        ledger = Ledger(connection)
        ledger.new_run("first")
        yield ledger
