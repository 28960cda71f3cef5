"""Find and measure multiple stars in APOGEE spectra (El-Badry et al. 2018).

The names in `__all__` are the public interface. Each is loaded on first use, so the import is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING

_HOMES = {
    ".api.fitting": ("fit", "load_model", "read_target"),
    ".api.orbits": ("fit_orbit",),
    ".api.tables": ("orbits_table", "results_table", "samples_table", "visits_table"),
    ".models.errors": ("ApobinError",),
    ".models.orbits.result": ("Orbit",),
    ".models.results": ("Result",),
    ".models.visit": ("Visit",),
    ".models.target": ("Target",),
}
__all__ = [
    "ApobinError",
    "Orbit",
    "Result",
    "Target",
    "Visit",
    "fit",
    "fit_orbit",
    "load_model",
    "orbits_table",
    "read_target",
    "results_table",
    "samples_table",
    "visits_table",
]

if TYPE_CHECKING:
    from .api.fitting import fit, load_model, read_target
    from .api.orbits import fit_orbit
    from .api.tables import orbits_table, results_table, samples_table, visits_table
    from .models.errors import ApobinError
    from .models.orbits.result import Orbit
    from .models.results import Result
    from .models.target import Target
    from .models.visit import Visit
else:

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(module, __name__), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return list(__all__)
