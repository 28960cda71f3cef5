import contextlib
import gzip
import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from hypothesis import given
from hypothesis import strategies as st
from spectrum_files import DATES, ID, VELOCITY, Writer, astropy_corrections

from apobin.models.base.errors import InputError
from apobin.models.classification.fits import Fits
from apobin.models.classification.hypotheses import Hypothesis
from apobin.models.classification.preparation import prepare
from apobin.survey import fits_file
from apobin.survey.barycentre import APACHE_POINT, barycentric_correction
from apobin.survey.spectra import reading
from apobin.survey.spectra.files import group_by_star
from apobin.survey.spectra.reading import identify, read_target

# Each format's writer, its arguments, and the number of visits that it should give.
FORMATS = {
    "apStar DR12": ("apstar", (12,), 2),
    "apStar DR12, one visit": ("apstar", (12, 1), 1),
    "apStar DR17, one visit": ("apstar", (17, 1), 1),
    "apStar DR19": ("apstar", (19,), 2),
    "apVisit": ("apvisit", (), 1),
    "apVisit, undithered": ("apvisit", (2048,), 1),
    "apVisit DR17": ("apvisit", (4096, False), 1),
    "asVisit DR17": ("apvisit", (4096, False, "lco25m"), 1),
    "aspcapStar": ("aspcapstar", (), 0),
    "mwmVisit": ("mwm", ("stacked",), 2),
    "mwmVisit with in_stack": ("mwm", ("unstacked",), 2),
    "mwmVisit with a rejected visit": ("mwm", ("rejected",), 2),
    "mwmStar": ("mwm", ("star",), 0),
    "npz": ("npz", (), 2),
    "plain table": ("plain", (), 1),
}


@pytest.fixture(scope="module")
def samples(toy, tmp_path_factory):
    folder, writer, paths = tmp_path_factory.mktemp("formats"), Writer(toy), {}
    for n, (name, (method, arguments, _)) in enumerate(FORMATS.items()):
        paths[name] = folder / (f"{n}-{ID}.dat" if method in ("npz", "plain") else f"{n}.dat")
        getattr(writer, method)(paths[name], *arguments)
    return paths


def velocities(engine, target):
    fits, kinds = Fits(prepare(engine, target)), [True] * bool(target.visits) + [False] * bool(target.combined)
    return np.concatenate([fits[Hypothesis.of(1, on_visits)].system.velocities[:, 0] for on_visits in kinds])


@pytest.mark.parametrize("name", FORMATS)
def test_each_format_gives_the_barycentric_velocity_and_time_renamed_and_gzipped(toy, samples, tmp_path, name):
    path = tmp_path / samples[name].name
    path.write_bytes(gzip.compress(samples[name].read_bytes(), 1))
    assert identify(path) == ID
    assert group_by_star([samples[name].parent])[ID].count(samples[name]) == 1
    target = read_target(ID, [path])
    assert len(target.visits) == FORMATS[name][2]
    assert velocities(toy, target) == pytest.approx(VELOCITY, abs=0.25)
    for visit, date in zip(target.visits, DATES, strict=False):
        if name not in ("plain table", "npz"):
            assert visit.bmjd == pytest.approx(astropy_corrections(date)[1], abs=1e-6)


def test_a_visit_in_several_files_counts_once(samples):
    target = read_target(ID, [samples[name] for name in ("apStar DR12", "apVisit", "apVisit DR17", "mwmVisit", "npz")])
    assert [visit.frame for visit in target.visits] == [0.0, 44.0]


def test_computed_corrections_match_real_headers(shared):
    for path in sorted(shared.glob("spectra/dwarfs/*/apVisit*"))[::5]:
        header = fits.getheader(path)
        computed = barycentric_correction(header["JD-MID"], header["RA"], header["DEC"], APACHE_POINT)
        assert computed == pytest.approx(header["BC"], abs=0.02)


def test_every_real_file_is_read_under_its_stars_id(shared):
    paths = [path for path in (shared / "spectra").rglob("*") if path.suffix in (".fits", ".npz")]
    assert sorted(path for group in group_by_star([shared / "spectra"]).values() for path in group) == sorted(paths)
    for path in paths:
        target = read_target(identify(path), [path])
        assert target.apogee_id.startswith("2M")
        assert np.isfinite((target.combined or target.visits[0]).error).sum() > 4000


def test_a_real_stars_visits_have_the_pipelines_velocities(shared, published):
    path = shared / "spectra/out-of-range/apStar-r5-2M00004994+1621552.fits"
    target = replace(read_target("giant", [path]), combined=None)
    stated = [visit.pipeline_velocity for visit in target.visits]
    assert velocities(published, target) == pytest.approx(stated, abs=0.5)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda content: b"", "is empty"),
        (lambda content: content[:1000], "damaged or cut short"),
        (lambda content: content[:2880], "ends before HDU 1"),
        (lambda content: content[:400_000], "ends inside HDU 2"),
        (lambda content: gzip.compress(content)[:5000], "gzip stream is cut short"),
        (lambda content: b"\n<!DOCTYPE html><title>503</title>", "a web page"),
        (lambda content: b"some notes\n", "not an APOGEE spectrum"),
        (
            lambda content: content.replace(b"NVISITS =                    2", b"NVISITS =                    7"),
            "NVISITS is 7",
        ),
        (lambda content: fits.PrimaryHDU().header.tostring().encode(), "not an APOGEE spectrum"),
    ],
)
def test_a_bad_file_is_named_with_its_cause_and_the_rest_go_on(
    samples, survey, toy_folder, apobin, tmp_path, damage, cause
):
    (tmp_path / "bad.fits").write_bytes(damage(samples["apStar DR12"].read_bytes()))
    shutil.copy(next(iter(survey.files.values())), tmp_path)
    done = apobin("fit", tmp_path, "--json", "--model", toy_folder)
    assert done.code == 1
    assert json.loads(done.out)["class"] == "single"
    assert any("bad.fits: " in line and cause in line for line in done.err.splitlines())


@pytest.mark.parametrize(
    ("heading", "scale", "cause"),
    [
        ("wavelength_air,flux,error", 1, "in air"),
        ("wavelength,flux,error", 0.3, "found 4550"),
    ],
)
def test_other_wavelengths_are_refused(toy, tmp_path, heading, scale, cause):
    Writer(toy).plain(tmp_path / "star.csv", heading, scale)
    with pytest.raises(InputError, match=cause):
        read_target("star", [tmp_path / "star.csv"])


def test_pickles_are_never_loaded(tmp_path):
    np.savez(tmp_path / "star.npz", spectrum=np.array([print], object), spec_err=np.ones(1))
    with pytest.raises(InputError, match="not plain numbers"):
        read_target("star", [tmp_path / "star.npz"])


def test_limits_on_size_and_visits(samples, tmp_path, monkeypatch):
    monkeypatch.setattr(reading, "MAX_VISITS", 1)
    with pytest.raises(InputError, match="more visits than the limit"):
        read_target(ID, [samples["apStar DR12"]])
    monkeypatch.setattr(fits_file, "MAX_FILE_BYTES", 10**6)
    (tmp_path / "bomb.fits.gz").write_bytes(gzip.compress(bytes(2 * 10**6)))
    with pytest.raises(InputError, match="limit of 1 MB after unzipping"):
        read_target("bomb", [tmp_path / "bomb.fits.gz"])


@given(
    name=st.sampled_from(list(FORMATS)), place=st.integers(0, 9000), junk=st.binary(max_size=40), keep=st.floats(0, 2)
)
def test_a_damaged_file_is_read_or_refused_and_nothing_else(samples, name, place, junk, keep):
    content, path = samples[name].read_bytes(), samples[name].parent.parent / "damaged"
    path.write_bytes((content[:place] + junk + content[place + len(junk) :])[: int(keep * len(content))])
    with contextlib.suppress(InputError):
        identify(path)
    with contextlib.suppress(InputError):
        target = read_target(ID, [path])
        assert all(s.flux.shape == s.error.shape == (8575,) for s in (*target.visits, target.combined) if s)
