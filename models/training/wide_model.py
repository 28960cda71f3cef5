"""The wide model: the published network, a cool one below it, and one for evolved and hot stars."""

from collections.abc import Mapping
from dataclasses import replace

from ..base.errors import ModelError
from ..fitting.observations import normalise
from ..layout.stars import Star
from ..records.target import Spectrum
from ..spectra.bundle import Arrays, Bundle, Computed
from ..spectra.calibration import Calibration
from ..spectra.continuum import Continuum
from ..spectra.settings import Network
from ..spectra.sources import M_DWARFS, RECIPE, SETTL, Source
from .cool_network import CoolDwarfs, cool_networks
from .cool_pattern import MDwarf, Settl, solve_pattern

NAME = "wide"
COOL = Network(
    "cool",
    Star(3000.0, 4.0, -1.0, -0.3, 0.0),
    Star(4200.0, 5.5, 0.5, 0.5, 45.0),
    Calibration(
        continuum_error=0.012,
        depth_error=0.4,
        blend_weight=0.0,
        companion_discount=2.5,
        error_teffs=(3200.0, 3650.0, 4200.0),
        teff_errors=(130.0, 220.0, 220.0),
        logg_errors=(0.4, 0.4, 0.1),
        feh_errors=(0.4, 0.4, 0.1),
        mgfe_errors=(0.3, 0.3, 0.1),
        q_error_blended=0.15,
        q_error_apart=0.05,
        model_snr=25.0,
        missed=0.8,
        missed_if_moving=0.3,
        uncertain_teff=0.0,
        least_resemblance=0.75,
        turn_off_teff=0.0,
        mass_error=0.25,
        interpolated_teffs=(3300.0, 4000.0),
    ),
)
EVOLVED = Network(
    "evolved",
    Star(3884.0, 1.24, -1.0, -0.3, 0.0),
    Star(7895.0, 4.7, 0.5, 0.5, 20.0),
    Calibration(
        error_teffs=(4000.0, 5300.0, 5900.0, 6500.0, 7500.0),
        teff_errors=(80.0, 80.0, 115.0, 165.0, 250.0),
        logg_errors=(0.15, 0.12, 0.12, 0.12, 0.15),
        feh_errors=(0.06, 0.05, 0.05, 0.06, 0.1),
        mgfe_errors=(0.05, 0.05, 0.05, 0.07, 0.1),
        magnitude_error=0.15,
        teff_logg_correlation=0.0,
        brightness_scatter=1.0,
        least_resemblance=0.75,
        mass_error=0.25,
    ),
)
# The labels that are assumed for the real M dwarfs, beside each one's Teff.
_M_DWARF = Star(0.0, 5.2, 0.0, 0.0, 0.0)
_CREDITS = {
    "cool": "a fit to BT-Settl (Allard et al.) from jbirky/apogee_tools, and five M dwarfs of SDSS APOGEE",
    "evolved": "tingyuansen/binspec_plus (Ting et al. 2019), with MIST's radii",
}


def wide_model(base: Bundle, evolved: Arrays, settl: Settl, m_dwarfs: Mapping[Source, Spectrum]) -> Bundle:
    """`evolved` has the arrays of the networks `evolved` and `evolved_radius`; `m_dwarfs`, combined spectra."""
    continuum, stars = Continuum(base.settings.chips, base.arrays["continuum_pixels"]), []
    for source, spectrum in m_dwarfs.items():
        if (usable := normalise(spectrum, continuum, spectrum.frame, guard=0)) is None:
            raise ModelError(f"{source.name}: too few of its pixels can be used.")
        stars.append(MDwarf(usable, _M_DWARF.but(teff=M_DWARFS[source]), spectrum.frame))
    cool = cool_networks(CoolDwarfs(base, settl, solve_pattern(settl, stars, continuum), continuum), COOL)
    recipe = " ".join([f"recipe {RECIPE}", *(source.sha256 for source in (*SETTL, *m_dwarfs))])
    return Bundle(
        NAME,
        base.arrays | evolved | cool,
        replace(base.settings, networks=(COOL, EVOLVED)),
        base.provenance | {"main": base.name} | _CREDITS,
        Computed.of(cool, COOL.name, recipe),
    )
