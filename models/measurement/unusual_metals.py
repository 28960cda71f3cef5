"""The further error of a dwarf's labels, where its [Fe/H] is unlike that of most stars that networks learn from."""

from ..fitting.engine import Engine
from ..layout.stars import Star
from ..spectra.settings import MAIN

# The calibration's errors hold between these [Fe/H]. Beyond them, two independent models drift apart.
_USUAL_FEH = (-0.25, 0.0)
# In K or dex, for each dex beyond. About 68% of intervals then hold, or more, whichever model fits the other's stars.
_DRIFTS = {"teff": 60.0, "logg": 0.4, "feh": 0.15, "mgfe": 0.15}


def drift_errors(engine: Engine, star: Star) -> dict[str, float]:
    """By label, to be added in quadrature. Only the main network has another to be measured against."""
    beyond = max(_USUAL_FEH[0] - star.feh, 0.0, star.feh - _USUAL_FEH[1]) if engine.network.name == MAIN else 0.0
    return {label: drift * beyond for label, drift in _DRIFTS.items()}
