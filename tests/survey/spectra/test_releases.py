"""One pair of stars, as each release would write it."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from astropy import units
from astropy.io import fits
from astropy.nddata import StdDevUncertainty
from astropy.table import Table
from astropy.time import Time
from scipy.interpolate import CubicSpline
from spectrum_files import GRID, ID, Writer, astropy_corrections

from apobin import ApobinError, make_target
from apobin.models.base.grid import DR12_CHIPS, LIGHT_SPEED
from apobin.models.measurement.analysis import analyse
from apobin.survey.spectra.files import group_by_star
from apobin.survey.spectra.reading import read_target
from apobin.survey.tables.published_tables import read_published

MIDDLES = 2459700.9 + np.array([0, 29.95, 61.9, 120.8, 121.77])
V1 = np.array([-42.0, 31, 8, 55, -20])
SECONDS, NOISE = 458.0, 0.5


class Pair(Writer):
    def __init__(self, engine):
        super().__init__(engine)
        labels = engine.emulator.star_labels(torch.tensor([5700, 4.45, -0.1, 0, 4, 0.85, 4], dtype=torch.float64))
        fluxes, pixels = [engine.emulator.star_flux(star).numpy() for star in labels], engine.continuum.grid_index
        self.stars = [CubicSpline(GRID, np.interp(GRID, GRID[pixels], flux / fluxes[0].mean())) for flux in fluxes]
        self.bc = [astropy_corrections(jd)[0] for jd in MIDDLES]

    def seen(self, n, frame, wavelength=GRID):
        shifts = (1 + frame / LIGHT_SPEED) / (1 + V1[n] * np.array([1, -1 / 0.85]) / LIGHT_SPEED)
        flux = sum(star(wavelength * shift) for star, shift in zip(self.stars, shifts, strict=True)) / 1.5
        # A tenth of the stated noise, so that what differs between the products is how they are read.
        return 100 * flux + self.rng.normal(0, NOISE / 10, wavelength.shape)

    def star_file(self, path, release, prefix="ap", **cards):
        visits = [self.seen(n, v) for n, v in enumerate(V1)]
        flux = np.array([np.mean(visits, 0), np.mean(visits, 0), *visits])
        mask = np.zeros(flux.shape, np.int16)
        mask[:, 1000] = 1
        if release == "dr17":
            flux[1, 500::40], mask[1] = 200, 0
        header = {"OBJID": ID, "NVISITS": 5, "SNR": 400.0, "VHELIO": V1.mean(), "VSCATTER": V1.std()} | cards
        for n, (jd, v, bc) in enumerate(zip(MIDDLES, V1, self.bc, strict=True), 1):
            header |= {f"JD{n}": jd, f"BC{n}": bc, f"VHELIO{n}": v, f"VRAD{n}": v - bc, f"SNRVIS{n}": 200.0}
            header[f"SFILE{n}"] = f"{prefix}Visit-{release}-{7000 + n}-{int(jd - 2400000.2)}-001.fits"
        self.images(path, header, flux, np.full(flux.shape, NOISE), mask)
        return [path]

    def visit_files(self, folder, times=MIDDLES):
        wavelength = np.array([np.linspace(GRID[b + 20], GRID[a - 20], 4096) for a, b in DR12_CHIPS[::-1]])
        for n, jd in enumerate(times):
            header = {"OBJID": ID, "FIBERID": 1, "JD-MID": jd, "SNR": 200.0, "TELESCOP": "apo25m", "PLATE": 7001 + n}
            flux = self.seen(n, self.bc[n], wavelength)
            arrays = flux, np.full(flux.shape, NOISE), np.zeros(flux.shape, np.int16), wavelength
            self.images(folder / f"visit{n}.fits", header | {"MJD5": int(jd - 2400000.2)}, *arrays)
        return sorted(folder.glob("visit*"))

    def mwm_file(self, path, dithered=False, astra="0.6.0"):
        """The two widest visits were rejected, so they stand in the observer's frame, which only DR20 says."""
        rows = []
        for n, (jd, v, bc) in enumerate(zip(MIDDLES, V1, self.bc, strict=True)):
            rejected = abs(v) > 40
            row = {"release": "sdss5", "obj": ID, "snr": 200.0, "spectrum_flags": 0, "jd": np.float32(jd), "bc": bc}
            row |= {"date_obs": Time(jd - SECONDS / 172800, format="jd").isot, "exptime": SECONDS / (1 + dithered)}
            row |= {"dithered": dithered, "v_rad": v, "xcorr_v_rad": v + 70 * rejected, "plate": str(7001 + n)}
            row |= {"doppler_teff": 5600.0, "doppler_logg": 4.4, "mjd": int(jd - 2400000.2)}
            row |= {"in_stack": not rejected, "xcorr_v_rad": v} if astra == "0.8.1" else {}
            rows.append(row | {"flux": self.seen(n, bc if rejected else v), "ivar": np.full(len(GRID), NOISE**-2)})
        table = Table(rows).as_array()
        self.images(
            path, {"SDSS_ID": 70010203, "APOGEEID": None, "V_ASTRA": astra}, table[:0], table[:0], table, table[:0]
        )
        return [path]


@pytest.fixture(scope="module")
def pair(published):
    return Pair(published)


def test_every_product_gives_one_answer(pair, published, tmp_path):
    products = [
        pair.star_file(tmp_path / "13.fits", "r6"),
        pair.star_file(tmp_path / "17.fits", "dr17"),
        pair.visit_files(tmp_path),
        pair.mwm_file(tmp_path / "19.fits"),
        pair.mwm_file(tmp_path / "dithered.fits", dithered=True, astra="0.8.1"),
    ]
    results = [analyse(read_target(ID, paths), published, fit_orbit=False).result for paths in products]
    assert [(result.star_class, result.n_visits) for result in results] == [("sb2", 5)] * 5
    assert [result.release for result in results] == [13, 17, None, 19, 20]
    assert np.ptp([(result.q_spec, result.q_dyn) for result in results], axis=0).max() < 0.01
    velocities = np.array([[(visit.v1, visit.v2) for visit in result.visits] for result in results])
    assert np.ptp(velocities, axis=0).max() < 0.1
    for result in results:
        assert [v.bmjd for v in result.visits] == pytest.approx(
            [astropy_corrections(jd)[1] for jd in MIDDLES], abs=1e-4
        )
    ((name, paths),) = group_by_star([tmp_path]).items()
    assert (name, len(read_target(name, paths).visits)) == (ID, 5)


def as_specutils(path, row=0):
    """What specutils' loaders give: the file's own wavelengths, and its first header."""
    with fits.open(path) as file:
        is_visit = "JD-MID" in file[0].header
        flux, error = (file[n].data.ravel() if is_visit else file[n].data[row] for n in (1, 2))
        axis, meta = file[4].data.ravel() if is_visit else GRID, {"header": file[0].header}
        arrays = {
            "spectral_axis": axis * units.AA,
            "flux": flux * units.Jy,
            "uncertainty": StdDevUncertainty(error, unit="Jy"),
        }
        return SimpleNamespace(**arrays, mask=None, meta=meta)


def test_a_specutils_spectrum_takes_its_frame_from_its_header_or_asks_for_it(pair, published, tmp_path):
    result = analyse(make_target([as_specutils(path) for path in pair.visit_files(tmp_path)]), published, False).result
    assert [visit.v1 for visit in result.visits] == pytest.approx(V1, abs=0.2)
    assert result.visits[0].bmjd == pytest.approx(astropy_corrections(MIDDLES[0])[1], abs=1e-4)
    row = as_specutils(*pair.star_file(tmp_path / "star.fits", "dr17"), row=2)
    with pytest.raises(ApobinError, match="Give that as frame"):
        make_target(row)
    assert analyse(make_target(row, frame=V1[0]), published, False).result.v1 == pytest.approx(V1[0], abs=0.2)


def test_a_real_coadd_from_specutils_has_the_files_velocity(shared, published):
    (path,) = shared.glob("spectra/dwarfs/2M19485057+5005279/apStar*")
    assert analyse(make_target(as_specutils(path)), published).result.v1 == pytest.approx(14.13, abs=0.15)


def test_dr17s_coadd_is_the_one_without_sky_residuals(pair, tmp_path):
    assert read_target(ID, pair.star_file(tmp_path / "a.fits", "dr17")).combined.flux.max() < 150


def test_each_visit_keeps_the_surveys_flag_for_a_bright_neighbour(shared, pair, tmp_path):
    star = read_target(ID, pair.star_file(tmp_path / "a.fits", "dr17", FLAG1=512, FLAG2=4, FLAG3=-1))
    assert [visit.bright_neighbour for visit in star.visits[:3]] == [False, True, False]
    paths = list((shared / "spectra/hard/2M19241352+3858278").iterdir())
    stated = {path.name for path in paths if "BRIGHT_NEIGHBOR" in fits.getdata(path, 11)["STARFLAGS"][0]}
    assert {visit.source for visit in read_target(ID, paths).visits if visit.bright_neighbour} == stated != set()


def test_visits_minutes_apart_stay_apart(pair, tmp_path):
    assert len(read_target(ID, pair.visit_files(tmp_path, MIDDLES[0] + np.array([0, 11, 22]) / 1440)).visits) == 3


@pytest.mark.parametrize(
    ("prefix", "bits", "flags"), [("ap", 0, set()), ("as", 0, {"southern"}), ("ap", 2, {"commissioning"})]
)
def test_renamed_southern_and_commissioning_files_are_flagged(pair, published, tmp_path, prefix, bits, flags):
    target = read_target(ID, pair.star_file(tmp_path / "a.fits", "dr17", prefix, STARFLAG=bits))
    result = analyse(replace(target, visits=target.visits[:2]), published, fit_orbit=False).result
    assert set(result.flags) & {"southern", "commissioning"} == flags


def test_dr17s_aspcapstar_names_its_star_in_a_table(pair, tmp_path):
    row = Table([{"APOGEE_ID": ID, "VHELIO_AVG": -42.0, "VSCATTER": 0.4, "APOGEE2_TARGET2": 1 << 9, "SNR": 200.0}])
    flux = pair.seen(0, -42.0) / 100
    pair.images(tmp_path / "spectrum.fits", {"VERSION": "dr17"}, flux, np.full(len(flux), 0.005), flux, row.as_array())
    ((name, paths),) = group_by_star([tmp_path]).items()
    target = read_target(name, paths)
    assert (name, target.vscatter, target.telluric, target.combined.frame) == (ID, 0.4, True, -42.0)


def test_other_products_are_counted_and_the_release_is_mentioned_once(pair, shared, apobin, tmp_path):
    pair.star_file(tmp_path / f"apStar-dr17-{ID}.fits", "dr17")
    for name in (f"apStarLSF-dr17-{ID}.fits", "apPlate-a-7001-59700.fits", "renamed.fits"):
        fits.PrimaryHDU(np.ones((30, 15))).writeto(tmp_path / name)
    (tmp_path / f"apStar-dr17-{ID}.png").write_bytes(b"\x89PNG")
    done = apobin("fit", tmp_path, "--model", shared / "published-model")
    assert (done.code, "Skipped 4 files" in done.err, done.err.count("made for DR13")) == (0, True, 1)


@pytest.mark.parametrize("heading", ["", "APOGEE_ID\n"])
def test_the_papers_list_of_single_stars_may_lack_a_heading(tmp_path, heading):
    (tmp_path / "Table_E1_all_single_star_ids.csv").write_text(f"{heading}{ID}\n2M01020304+0506070\n")
    assert len(read_published(tmp_path)) == 2


def test_a_plain_spectrum_in_nanometres_with_ivar_and_a_time(pair, tmp_path):
    flux = pair.seen(0, 0.0)
    Table({"wavelength": GRID / 10, "flux": flux, "ivar": 0 * flux + 4, "bmjd": 0 * flux + 59700.25}).write(
        tmp_path / "s.csv"
    )
    (visit,) = read_target("s", [tmp_path / "s.csv"]).visits
    assert visit.bmjd == 59700.25
    assert np.median(visit.error[400:3000] / visit.flux[400:3000]) == pytest.approx(
        0.5 / np.median(flux[400:3000]), 0.01
    )
