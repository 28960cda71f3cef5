"""A release's catalog is never a mixture of two, nor another source's."""

import os

import pytest
from mock_sdss import CATALOG, catalog_of, row_of

COUNT = 2000
EVERY_STAR = ("enqueue", "--release", "dr17", "--dry-run")


def catalog(numbers):
    return catalog_of([row_of(f"2M{number:08}+0000000") for number in numbers])


def numbers_in(done):
    assert done.code == 0, done.err
    return [int(line[2:10]) for line in done.out.splitlines()]


def break_off(sdss, apobin):
    sdss.files[CATALOG], sdss.cut = catalog(range(COUNT)), 200_000
    failed = apobin(*EVERY_STAR)
    assert failed.code != 0 and "The same command goes on from here" in failed.err
    sdss.cut, sdss.down, sdss.asked = None, False, []


@pytest.mark.parametrize("etags", [True, False])
def test_a_download_that_breaks_off_goes_on_from_there(sdss, apobin, etags):
    sdss.etags = etags
    break_off(sdss, apobin)
    assert numbers_in(apobin(*EVERY_STAR)) == list(range(COUNT))
    ((_, start),) = sdss.asked
    assert 100_000 < start <= 200_000


@pytest.mark.parametrize(
    ("etags", "changed"),
    [
        (True, [9999, *range(1, COUNT)]),
        (False, range(COUNT - 1, -1, -1)),
        (False, range(COUNT + 500)),
        (False, range(5)),
    ],
)
def test_a_catalog_that_changes_meanwhile_is_fetched_whole(sdss, apobin, etags, changed):
    sdss.etags = etags
    break_off(sdss, apobin)
    sdss.files[CATALOG] = catalog(changed)
    done = apobin(*EVERY_STAR)
    assert numbers_in(done) == sorted(changed) and "has changed since its download began" in done.err


def test_each_index_belongs_to_its_source_and_follows_it(sdss, apobin, tmp_path):
    (copy := tmp_path / "mirror" / CATALOG[1:]).parent.mkdir(parents=True)
    sdss.files[CATALOG], mirror = catalog(range(40)), ("--mirror", tmp_path / "mirror")
    for count in (5, 6):
        copy.write_bytes(catalog(range(count)))
        os.utime(copy, (count, count))
        assert len(numbers_in(apobin(*EVERY_STAR, *mirror))) == count
        assert len(numbers_in(apobin(*EVERY_STAR))) == 40
    assert len(sdss.asked) == 1
    sdss.files[CATALOG] = catalog(range(50))
    assert len(numbers_in(apobin(*EVERY_STAR))) == len(numbers_in(apobin(*EVERY_STAR, "--offline"))) == 50


def test_an_index_of_unknown_source_serves_only_offline_and_with_a_warning(sdss, apobin, tmp_path):
    (tmp_path / "home/catalogs").mkdir(parents=True)
    (tmp_path / "home/catalogs/dr17.fits").write_bytes(catalog(range(5)))
    sdss.files[CATALOG] = catalog(range(40))
    offline = apobin(*EVERY_STAR, "--offline")
    assert len(numbers_in(offline)) == 5 and "may lack stars" in offline.err
    assert len(numbers_in(apobin(*EVERY_STAR))) == 40
