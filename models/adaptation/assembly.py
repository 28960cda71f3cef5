"""One model from the networks that were trained for each telescope."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ..records.target import NORTH, SOUTH
from ..spectra.bundle import Arrays, Bundle, adapting_key
from ..spectra.calibration import Calibration
from ..spectra.settings import MAIN, ModelSettings

# Its `telescope`, `network`, `release` and `rounds`; after the trial also `failure`, and the new `calibration`.
Verdict = Mapping[str, Any]


def start_for(base: Bundle, telescope: str) -> Bundle:
    """The model from which this telescope's is adapted."""
    return (base.south or base) if telescope == SOUTH else base


def adapted_from(
    base: Bundle, name: str, arrays: Arrays, records: Mapping[str, Mapping[str, Any]], provenance: Mapping[str, Any]
) -> Bundle:
    """The model with these new arrays. `records` say how each network was adapted, by its name.

    The `release` and `telescope` of the provenance say what the main network is for, so they change only with it.
    """
    made = {"based_on": f"{base.name} {base.checksum}", "credit": base.provenance, **provenance}
    made |= {adapting_key(network): record for network, record in records.items()}
    if MAIN in records:
        base = replace(base, unadapted=base.unadapted or replace(base.main_only, south=None))
    else:
        made |= {key: base.provenance.get(key) for key in ("release", "telescope")}
    if MAIN not in records or provenance.get("labels") != "survey":
        made["release_of_labels"] = base.release_of_labels
    return replace(base, name=name, arrays=base.arrays | arrays, provenance=made)


def assembled(base: Bundle, networks: Sequence[tuple[Verdict, Arrays]], provenance: Mapping[str, Any]) -> Bundle:
    """With those of the networks that have not failed. If all have, it is `base` itself.

    A southern network that was tried and failed stays the old one. If it had too few stars, it is the north's.
    """
    name = f"{base.name.removesuffix('-adapted')}-adapted"
    tried = {(each["telescope"], each["network"]) for each, _ in networks if each.get("failure") != "too_few"}

    def serves(verdict: Verdict, telescope: str) -> bool:
        is_borrowed = telescope == SOUTH and not base.south and (SOUTH, verdict["network"]) not in tried
        return not verdict.get("failure") and (verdict["telescope"] == telescope or is_borrowed)

    def own(telescope: str) -> Bundle:
        start = replace(start_for(base, telescope), south=None)
        kept = [(each, arrays) for each, arrays in networks if serves(each, telescope)]
        if not kept:
            return start
        records, arrays = {each["network"]: each for each, _ in kept}, {k: a for _, own in kept for k, a in own.items()}
        made = {**provenance, "release": kept[0][0]["release"], "telescope": telescope}
        model = adapted_from(start, name, arrays, records, made)
        return replace(model, settings=_calibrated(model.settings, records))

    if all(each.get("failure") for each, _ in networks):
        return base
    has_south = base.south or any(telescope == SOUTH for telescope, _ in tried)
    return replace(own(NORTH), name=name, south=own(SOUTH) if has_south else None)


def without_unadapted(model: Bundle) -> Bundle:
    """The pilot and the trial need no `paper_class`, which takes a second model's time."""
    return replace(model, unadapted=None, south=model.south and without_unadapted(model.south))


def _calibrated(settings: ModelSettings, verdicts: Mapping[str, Verdict]) -> ModelSettings:
    def changed(name: str, old: Calibration) -> Calibration:
        changes = verdicts.get(name, {}).get("calibration", {})
        values: dict[str, Any] = {key: tuple(new) if isinstance(new, list) else new for key, new in changes.items()}
        return replace(old, **values)

    networks = tuple(replace(each, calibration=changed(each.name, each.calibration)) for each in settings.networks)
    return replace(settings, calibration=changed(MAIN, settings.calibration), networks=networks)
