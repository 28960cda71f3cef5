"""A password works however it is typed, and is neither stored nor shown."""

import zipfile
from urllib.parse import quote

import pytest
from mock_sdss import CATALOG, PAIR, SINGLE, STARS, catalog_of, row_of
from servers import APOBIN, Processes, Redis, eventually, fresh_database, rows

from apobin.db.connection import connect
from apobin.db.schema import migrate, upgrade
from apobin.survey.archive.downloads import Cache
from apobin.survey.archive.paths import Archive
from apobin.survey.spectra.files import fingerprint

PASSWORD = "hunter@covert#2"


def with_login(url, password=PASSWORD):
    return url.replace("://", f"://ada:{password}@")


def test_the_archives_password_is_used_and_reaches_no_table_backup_or_page(
    sdss, database, apobin, tmp_path, monkeypatch
):
    monkeypatch.delenv("APOBIN_ARCHIVE_URL")
    sdss.login, sdss.files[CATALOG] = f"ada:{PASSWORD}", catalog_of([row_of(PAIR), row_of("2M09999999+0000000")])
    done = apobin("run", "--release", "dr17", "--archive-url", with_login(sdss.url), "--jobs=1")
    assert "1 done, 1 failed" in done.out
    shown = [done, apobin("status"), apobin("sql", "TABLE jobs"), apobin("backup", tmp_path / "backup.zip")]
    shown.append(apobin("report", tmp_path / "site", "--pages", 0))
    texts = [each.out + each.err for each in shown] + [(tmp_path / "site/index.html").read_text()]
    with zipfile.ZipFile(tmp_path / "backup.zip") as backup:
        texts.append(backup.read("jobs.csv").decode())
    assert sum("the archive answered 404" in text for text in texts) == 5
    assert not [text for text in texts if "hunter" in text or "covert" in text]


def test_the_login_comes_from_netrc_or_the_environment_and_goes_to_no_other_host(sdss, apobin, tmp_path, monkeypatch):
    sdss.login = f"ada:{PASSWORD}"
    assert "~/.netrc" in apobin("show", SINGLE).err
    (tmp_path / "netrc").write_text(f'machine 127.0.0.1 login ada password "{PASSWORD}"\n')
    assert apobin("show", SINGLE).code == 0
    (tmp_path / "netrc").unlink()
    monkeypatch.setenv("APOBIN_ARCHIVE_URL", with_login(sdss.url, quote(PASSWORD)))
    assert apobin("show", PAIR).code == 0

    sdss.login = None
    elsewhere = Cache(tmp_path / "cache", 1e9, archive=Archive.of(with_login("http://127.0.0.1:1")))
    elsewhere.local(f"{sdss.url}{STARS}/K06/apStar-dr17-{PAIR}.fits")
    assert sdss.logins[-1] == ""


@pytest.mark.parametrize(
    ("option", "url"),
    [
        ("--database-url", "postgresql://me@127.0.0.1:1/x?password=hunter"),
        ("--database-url", "postgresql://127.0.0.1:1/x?sslmode=disable&password=hunter@covert"),
        ("--database-url", "postgresql://me:hunter@covert@127.0.0.1:1/x"),
        ("--database-url", "postgresql://me:hunter@127.0.0.1:1/covert@127.0.0.1:1/x"),
        ("--database-url", "postgresql:/me:hunter@127.0.0.1:1/x"),
        ("--broker-url", "redis://127.0.0.1:1/0?password=hunter"),
        ("--broker-url", "redis://:hunter@covert@127.0.0.1:1/0"),
        ("--broker-url", "redis://:hunter/covert@127.0.0.1:1/0"),
        ("--broker-url", "redis+socket:///nowhere.sock?password=hunter"),
        ("--archive-url", "ftp://me:hunter@covert@127.0.0.1:1/sas"),
        ("--archive-url", "me:hunter@127.0.0.1:1/sas"),
        ("--archive-url", "http://127.0.0.1:1/sas?password=hunter"),
        ("--archive-url", "http://me:hunter@127.0.0.1:1/covert@127.0.0.1:1/sas"),
    ],
)
def test_no_message_shows_a_password(apobin, option, url):
    done = apobin(*(("fit", SINGLE) if option == "--archive-url" else ("health",)), option, url)
    assert done.code and done.err.startswith("error: ")
    assert "hunter" not in done.err and "covert" not in done.err


def test_the_servers_passwords_work_as_they_are_typed(database, apobin, tmp_path):
    for password in (PASSWORD, "a/b", "12/b", "a?b=c&d=e", "/a:b"):
        assert connect(with_login("postgresql://127.0.0.1:1/x?sslmode=disable", password)).url.password == password
    with Redis(tmp_path, ["--requirepass", PASSWORD]) as redis:
        for url in (redis.url.replace("://", f"://:{PASSWORD}@"), f"{redis.url}?password={quote(PASSWORD)}"):
            assert apobin("health", "--broker-url", url).code == 0


def test_a_workers_log_shows_no_password(database, tmp_path):
    with Processes(tmp_path) as processes:
        processes.start(*APOBIN, "worker", "-j", 1, "--broker-url", "redis://127.0.0.1:1/0?password=hunter")
        (log,) = tmp_path.glob("*.log")
        eventually(lambda: "Cannot connect" in log.read_text())
    assert "hunter" not in log.read_text()


def test_a_migration_takes_passwords_out_of_old_jobs_and_repeats_none(own_postgres):
    clean = [f"https://mirror.test:8080/sas{STARS}/{field}/apStar-dr17-{PAIR}.fits" for field in ("M67", "K06")]
    old, others = [with_login(url) for url in clean], ["/data/me@home/a?.fits", "https://mirror.test/me@home/a.fits"]
    with fresh_database(own_postgres.url) as url:
        with (database := connect(url, pooled=False)).begin() as connection:
            upgrade(connection, "0008")
        rows(database, "INSERT INTO runs VALUES (1, 'run', 'toy', 'sum', '{}', '0.5.0')")
        statement = """
            INSERT INTO jobs (run_id, apogee_id, sources, lost_sources, fingerprint, error, priority)
            VALUES (1, :id, :sources, :sources, :fingerprint, :error, 0)
        """
        for name, sources, prefix in (("a", old, ""), ("b", old, "4 2 "), ("c", others, "")):
            error = f"{sources[1]}: the archive answered 404."
            rows(database, statement, id=name, sources=sources, fingerprint=prefix + fingerprint(sources), error=error)
        migrate(database)
        assert rows(database, "SELECT sources, lost_sources, fingerprint, error FROM jobs ORDER BY apogee_id") == [
            (sources, sources, prefix + fingerprint(sources), f"{sources[1]}: the archive answered 404.")
            for sources, prefix in ((clean, ""), (clean, "4 2 "), (others, ""))
        ]
