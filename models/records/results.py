"""What the fits give. Field names are the JSON keys and SQL columns; `star_class` is written `class`."""

from dataclasses import dataclass, fields
from html import escape
from typing import Any

from .orbit import Orbit
from .summary import result_html
from .visit import Visit

CLASSES = ("single", "sb1", "sb2", "sb2_hidden_third", "sb3", "unclassified")


@dataclass(frozen=True)
class ModelScore:
    """One model's fit to the `combined` spectrum or to the `visits`, whether or not it was chosen."""

    fitted_to: str
    model: str
    chi2: float
    n_pixels: int
    teff: float
    logg: float
    feh: float
    mgfe: float
    vmacro1: float
    vmacro2: float | None = None
    vmacro3: float | None = None
    q_spec: float | None = None
    q2: float | None = None
    q3: float | None = None
    vsini: float | None = None
    vsini1: float | None = None
    vsini2: float | None = None
    vsini3: float | None = None


@dataclass(frozen=True, kw_only=True)
class Result:
    apogee_id: str
    star_class: str
    paper_class: str
    flags: tuple[str, ...]
    teff: float | None = None
    logg: float | None = None
    feh: float | None = None
    mgfe: float | None = None
    vmacro1: float | None = None
    vmacro2: float | None = None
    vmacro3: float | None = None
    q_spec: float | None = None
    q2: float | None = None
    q3: float | None = None
    q_dyn: float | None = None
    gamma: float | None = None
    dv_max: float | None = None
    q_max: float | None = None
    vsini: float | None = None
    teff_err: float | None = None
    logg_err: float | None = None
    feh_err: float | None = None
    mgfe_err: float | None = None
    q_spec_err: float | None = None
    delta_chi2: float
    f_imp: float
    reduced_chi2: float
    fitted_to: str
    snr: float
    vscatter: float | None
    n_visits: int
    vsini1: float | None = None
    vsini2: float | None = None
    vsini3: float | None = None
    teff2: float | None = None
    logg2: float | None = None
    flux2: float | None = None
    teff3: float | None = None
    logg3: float | None = None
    flux3: float | None = None
    q2_err: float | None = None
    q3_err: float | None = None
    q_dyn_err: float | None = None
    gamma_err: float | None = None
    v1: float | None = None
    v1_err: float | None = None
    v2: float | None = None
    v2_err: float | None = None
    decided_by: str | None = None
    evidence: float | None = None
    evidence_threshold: float | None = None
    second_star: float | None = None
    p_spectrum: float | None = None
    p_multiple: float | None = None
    p_chance: float | None = None
    delta_mag: float | None = None
    delta_mag_err: float | None = None
    delta_mag_fit: float | None = None
    q_phot: float | None = None
    ra: float | None = None
    dec: float | None = None
    gaia_id: int | None = None
    release: int | None = None
    telescope: str | None = None
    simulated: bool = False
    visits: tuple[Visit, ...] = ()
    models: tuple[ModelScore, ...] = ()
    orbit: Orbit | None = None

    def _repr_html_(self) -> str:
        return f"<h4>{escape(self.apogee_id)}: {self.star_class}</h4>{result_html(self.to_dict())}"

    def to_dict(self) -> dict[str, Any]:
        """Plain values, as `--json` prints them."""
        record = {item.name.replace("star_class", "class"): getattr(self, item.name) for item in fields(self)}
        return record | {
            "flags": list(self.flags),
            "visits": [vars(visit).copy() for visit in self.visits],
            "models": [vars(score).copy() for score in self.models],
            "orbit": self.orbit and self.orbit.to_dict(),
        }
