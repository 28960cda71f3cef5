"""Another name for the Python interface of `apobin`."""

from ..api.fitting import fit, load_model, read_target
from ..api.orbits import fit_orbit
from ..api.tables import orbits_table, results_table, samples_table, visits_table
from ..models.base.errors import ApobinError, UsageError
from ..models.fitting.engine import Engine as Model
from ..models.records.orbit import Orbit
from ..models.records.results import Result
from ..models.records.target import Target
from ..models.records.visit import Visit

__all__ = [
    "ApobinError",
    "Model",
    "Orbit",
    "Result",
    "Target",
    "UsageError",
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
