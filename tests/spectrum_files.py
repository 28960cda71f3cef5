"""Each of the survey's formats, written from its data model, for one star of known barycentric velocity."""

import numpy as np
from astropy import units
from astropy.coordinates import EarthLocation, SkyCoord
from astropy.io import fits
from astropy.time import Time
from astropy.utils import iers
from scipy.interpolate import CubicSpline

from apobin.models.base.grid import DR12_CHIPS, LIGHT_SPEED, chip_pixels, grid_wavelength

ID, VELOCITY = "2M19000000+4500000", 37.5
STAR = SkyCoord(285 * units.deg, 45 * units.deg)
SITES = {
    "apo25m": EarthLocation(-105.8203 * units.deg, 32.7803 * units.deg, 2788 * units.m),
    "lco25m": EarthLocation(-70.692 * units.deg, -29.0146 * units.deg, 2380 * units.m),
}
DATES = (2457200.81, 2457290.65)
# What the pipeline took the velocity for: a little wrong, so that a wrong frame shows.
STATED = (33.0, 44.0)
GRID = grid_wavelength()


def astropy_corrections(jd, telescope="apo25m"):
    """BC and BMJD."""
    with iers.conf.set_temp("auto_download", False), iers.conf.set_temp("auto_max_age", None):
        time = Time(jd, format="jd", location=SITES[telescope])
        correction = STAR.radial_velocity_correction(obstime=time).to_value("km/s")
        return correction, (time.tdb + time.light_travel_time(STAR)).mjd


class Writer:
    def __init__(self, engine):
        self.rest = CubicSpline(GRID[engine.continuum.grid_index], engine.emulator([5500, 4.5, 0, 0, 5], [0.0]).numpy())
        self.rng = np.random.default_rng(0)

    def flux(self, wavelength, frame):
        """As seen at `wavelength` in a frame of this barycentric velocity."""
        at_rest = wavelength * (1 + frame / LIGHT_SPEED) / (1 + VELOCITY / LIGHT_SPEED)
        return 100 * np.nan_to_num(self.rest(at_rest, extrapolate=False), nan=1).clip(0, 1.1) + self.rng.normal(
            size=wavelength.shape
        )

    def images(self, path, header, *images):
        header = fits.Header({"RA": 285.0, "DEC": 45.0} | header)
        fits.HDUList(
            [
                fits.PrimaryHDU(header=header),
                *(fits.ImageHDU(i) if i.dtype.names is None else fits.BinTableHDU(i) for i in images),
            ]
        ).writeto(path)

    def apstar(self, path, release, visits=2):
        flux = np.array(
            [self.flux(GRID, frame) for frame in ((VELOCITY, VELOCITY, *STATED) if visits > 1 else STATED[:1])]
        )
        header = {"OBJID": ID, "NVISITS": visits, "SNR": 140.0, "VRAD" if release == 19 else "VHELIO": VELOCITY}
        for n, (date, stated) in enumerate(zip(DATES[:visits], STATED, strict=False), 1):
            header |= {f"JD{n}": date, f"BC{n}": 9.0, f"SNRVIS{n}": 100.0}
            header |= {f"VRAD{n}": stated} if release == 19 else {f"VRAD{n}": stated - 9, f"VHELIO{n}": stated}
        if visits == 1 and release == 17:
            flux, header["SNRVIS1"] = np.array([flux[0], 0 * flux[0]]), 0.0
        flux = flux[0] if len(flux) == 1 and release < 17 else flux
        self.images(path, header, flux, 1.0 * (flux != 0), np.zeros(flux.shape, np.int16))

    def apvisit(self, path, pixels=4096, with_bc=True, telescope="apo25m"):
        correction = astropy_corrections(DATES[0], telescope)[0]
        wavelength = np.array(
            [np.linspace(GRID[stop + 20], GRID[start - 20], pixels) for start, stop in DR12_CHIPS[::-1]]
        )
        header = {
            "OBJID": ID,
            "FIBERID": 1,
            "JD": DATES[0] - 0.02,
            "JD-MID": DATES[0],
            "SNR": 100.0,
            "TELESCOP": telescope,
        }
        header |= {"BC": correction, "VHELIO": STATED[0]} if with_bc else {}
        flux = self.flux(wavelength, correction)
        self.images(path, header, flux, np.ones_like(flux), np.zeros(flux.shape, np.int16), wavelength)

    def aspcapstar(self, path):
        flux = self.flux(GRID, STATED[0]) / 100
        self.images(path, {"OBJ": ID, "VHELIO": STATED[0]}, flux, 0 * flux + 0.01, flux, np.zeros(1, [("PARAM", "f4")]))

    def mwm(self, path, kind):
        second = {"stacked": STATED[1], "unstacked": 9.0, "rejected": 9.0, "star": STATED[1]}[kind]
        columns = {"flux": [self.flux(GRID, STATED[0]), self.flux(GRID, second)], "v_rad": STATED, "snr": [100.0, 90.0]}
        columns |= {"ivar": np.ones((2, len(GRID))), "pixel_flags": np.zeros((2, len(GRID)), np.float32)}
        if kind == "star":
            columns["n_visits"] = [3, 2]
        else:
            columns |= {
                "bc": [9.0, 9.0],
                "jd": np.float32(DATES),
                "date_obs": Time(np.subtract(DATES, 0.023), format="jd").isot,
            }
            columns |= (
                {"in_stack": [True, False]}
                if kind == "unstacked"
                else {"spectrum_flags": [0, (kind == "rejected") << 19]}
            )
        table, empty = (
            np.rec.fromarrays(
                list(columns.values()), [(k, np.asarray(v).dtype, np.shape(v)[1:]) for k, v in columns.items()]
            ),
            np.zeros(0, [("flux", "f4")]),
        )
        self.images(path, {"SDSS_ID": 123, "APOGEEID": ID}, empty, empty, empty, table)

    def npz(self, path):
        flux = np.array([self.flux(GRID[chip_pixels(DR12_CHIPS)], 0.0) / 100 for _ in DATES])
        with path.open("wb") as file:
            np.savez(
                file,
                spectra=flux,
                spec_errs=0 * flux + 0.01,
                snrs=[100, 100],
                hjds=np.subtract(DATES, 2400000),
                vhelios=STATED,
            )

    def plain(self, path, heading="wavelength,flux,error", scale=1.0):
        wavelength = np.concatenate([np.arange(GRID[start], GRID[stop], 0.15) for start, stop in DR12_CHIPS])
        columns = [wavelength * scale, self.flux(wavelength, 0.0) * 1e-17, np.full(len(wavelength), 1e-17)]
        np.savetxt(path, np.transpose(columns), delimiter=",", header=heading, comments="")
