"""A paragraph of methods that says only what was done to these stars, and the references that it cites."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from textwrap import fill
from typing import Any

from ..models.base.words import plural, with_and
from ..models.records.flags import Record, doubts
from ..models.records.results import CLASSES
from ..models.records.sections import has_mass_by_motion
from ..models.records.target import SOUTH
from ..models.spectra.bundle import Bundle
from .adaptation import network_in_words
from .references import REFERENCES
from .spelling import latex_text
from .star_table import CLASS_WORDS

_TESTS = {
    "motion": "the chi-squared of its velocities about their mean",
    "second_star": "the evidence for a second star",
    "faint_companion": "the evidence for a faint companion",
    "third_star": "the evidence for a third star",
    "momentum": "the chi-squared of the velocities about a line of constant momentum",
}
_PLURALS = {
    "single": "with no detected companion",
    "sb1": "single-lined",
    "sb2": "double-lined",
    "sb2_hidden_third": "double-lined with an unseen third body",
    "sb3": "triple-lined",
    "unclassified": "outside the model's range",
}
# In K: below this a dwarf is on the network of cool dwarfs, if the model has one.
_COOL = 4200.0
_LINE = 100

KNOWN = {"known_period": "period", "known_t0": "time of an eclipse", "known_inclination": "inclination"}


@dataclass
class Tally:
    """How many of some stars each step was taken for. `star` is the result itself, if the paragraph is of one."""

    counts: Counter[str] = field(default_factory=Counter)
    releases: set[int] = field(default_factory=set)
    versions: set[str] = field(default_factory=set)
    star: Record | None = None

    @classmethod
    def of(cls, rows: Iterable[Record]) -> "Tally":
        """Each row is a result, with its `code_version`, what is KNOWN, `orbit_status` and some of its orbit."""
        tally = cls()
        for row in rows:
            steps = {
                **{name: row.get(name) is not None for name in ("delta_mag", "mass1", "q_dyn", "decided_by")},
                **{name: bool(row.get(name)) for name in ("simulated", "secure", "left_out_visits")},
                "evolved": row.get("star_type") in ("subgiant", "giant"),
                "cool": any((row.get(name) or math.inf) < _COOL for name in ("teff", "teff2", "teff3"))
                and row.get("star_type") != "giant",
                "own_template": row.get("star_type") == "other",
                "faint_companion": row.get("decided_by") == "faint_companion",
                "light_max": row.get("light_max") is not None,
                **{flag: flag in row["flags"] for flag in ("emission", "veiled")},
                "mass_by_motion": has_mass_by_motion(row),
                "judged": row.get("secure") is not None,
                "overruled": row.get("review") not in (None, row["class"]),
                "solved": row["orbit_status"] == "solved",
                "drawn": row["orbit_status"] != "solved" and row["period_low"] is not None,
                **{name: row.get(name) is not None and row["period_low"] is not None for name in KNOWN},
                "on_the_sky": row.get("a0") is not None,
                "gaia": row.get("gaia_period") is not None or "wobble" in row["flags"],
                "other_velocities": bool(row.get("instrument_names")),
            }
            tally.counts.update(["stars", row["class"], *filter(steps.get, steps)])
            tally.releases |= {row["release"]} if row.get("release") and not row.get("simulated") else set()
            tally.versions.add(row["code_version"])
        return tally


class Methods:
    """`latex` cites with natbib's commands, and otherwise the paragraph is plain text."""

    def __init__(self, tally: Tally, model: Bundle, is_calibrated: bool, latex: bool) -> None:
        self.tally, self.counts, self.model, self.latex = tally, tally.counts, model, latex
        self.lineage, self.cited = list(_lineage(model.provenance)), dict[str, None]()
        self.version = with_and(sorted(tally.versions))
        parts = (self._data(), self._model(), self._classes(), self._values(is_calibrated), self._orbits())
        self.paragraph = " ".join(sentence for part in parts for sentence in part)

    @property
    def bibtex(self) -> str:
        return "\n\n".join(REFERENCES[key].bibtex(key, self.version) for key in self.cited)

    @property
    def still_to_cite(self) -> list[str]:
        """What apobin cannot know the source of."""
        wanted = {f"SDSS DR{release}": f"DR{release}" not in REFERENCES for release in sorted(self.tally.releases)}
        is_real = self.counts["simulated"] < self.counts["stars"]
        wanted["the data release of your spectra"] = is_real and not self.tally.releases
        wanted["the source of the parallaxes and magnitudes"] = is_real and self.counts["delta_mag"] > 0
        wanted["the source of the known periods"] = self.counts["known_period"] > 0
        wanted["Gaia's data release"] = is_real and self.counts["gaia"] > 0
        wanted["the source of the other velocities"] = self.counts["other_velocities"] > 0
        return list(filter(wanted.get, wanted))

    def __str__(self) -> str:
        return f"{fill(self.paragraph, _LINE, break_long_words=False, break_on_hyphens=False)}\n\n{self.bibtex}"

    def _text(self, text: str) -> str:
        return latex_text(text) if self.latex else text

    def _after(self, *keys: str) -> str:
        """A citation in brackets, with the space before it."""
        self.cited |= dict.fromkeys(keys)
        plain = "; ".join(f"{REFERENCES[key].names} {REFERENCES[key].year}" for key in keys)
        return "" if not keys else rf" \citep{{{','.join(keys)}}}" if self.latex else f" ({plain})"

    def _by(self, key: str) -> str:
        self.cited[key] = None
        return rf"\citet{{{key}}}" if self.latex else f"{REFERENCES[key].names} ({REFERENCES[key].year})"

    def _for(self, step: str) -> str:
        return "" if self.tally.star else f" for {plural(self.counts[step], 'target')}"

    def _data(self) -> Iterator[str]:
        star, stars, simulated = self.tally.star, self.counts["stars"], self.counts["simulated"]
        subject = self._text(star["apogee_id"]) if star else plural(stars, "target")
        subject += f", of which {simulated:,} are simulated," * (0 < simulated < stars)
        visits = len(star["visits"]) if star else 0
        spectra = f"{visits} visit spectra" if visits > 1 else "a spectrum" if star else "spectra"
        if simulated == stars:
            data = f"{spectra} of {subject}, simulated to resemble those of APOGEE{self._after('Majewski2017')},"
        else:
            releases = [f"DR{release}" for release in sorted(self.tally.releases)]
            keys = ("Majewski2017", *filter(REFERENCES.__contains__, releases))
            data = f"{spectra} of {subject} from {' '.join(['APOGEE', with_and(releases)]).strip()}{self._after(*keys)}"
        yield (
            f"We analysed {data} with apobin {self._text(self.version)}{self._after('apobin')}, which follows "
            f"the method of {self._by('ElBadry2018')}: it models each spectrum as the light of one, two or three stars."
        )
        if self.counts["left_out_visits"]:
            yield f"Visits that showed another star's light were left out{self._for('left_out_visits')}."
        if self.counts["emission"]:
            yield f"Brackett lines in emission were masked{self._for('emission')}."
        if self.counts["veiled"]:
            yield f"We allowed for veiling by a featureless continuum{self._for('veiled')}."

    def _has(self, *steps: str) -> bool:
        return any(key.startswith(steps) for made in self.lineage for key in made)

    @property
    def _is_published(self) -> bool:
        return str(self.lineage[-1].get("source")).startswith("binspec")

    @property
    def _isochrones(self) -> str:
        is_mist = self._is_published and not self._has("radius", "secondary")
        keys = [key for key in ["Choi2016"] if key not in self.cited]
        return f"the MIST isochrones{self._after(*keys)}" if is_mist else "the model's isochrones"

    def _model(self) -> Iterator[str]:
        name = self._text(f"named {self.model.name}, with checksum {self.model.checksum[:8]}")
        if self.model.settings.synthetic:
            yield f"The spectral model is apobin's toy model, {name}. Its lines are invented."
            return
        yield f"We used the spectral model {name}."
        if self._has("normalized"):
            source = "a neural network that we trained"
        elif self._is_published:
            source = (
                f"the neural network of {self._by('ElBadry2018')}, built as in {self._by('Ting2019')}, and are "
                f"normalised on the continuum pixels of {self._by('Ness2015')}"
            )
        else:
            source = "a neural network that we supplied"
        yield f"Spectra of dwarfs are predicted by {source}."
        if self.counts["evolved"] < self.counts["stars"]:
            yield f"We assume that a dwarf's companions share its abundances, and lie with it on {self._isochrones}."
        used = {network.name for network in self.model.settings.networks if self.counts[network.name]}
        if "evolved" in used:
            yield f"Subgiants and giants are fitted with a network from {self._by('Ting2019')}."
        if "cool" in used:
            made_from = f"BT-Settl models{self._after('Allard2012')} and APOGEE spectra of M dwarfs"
            yield f"Dwarfs under {_COOL:g} K are fitted with a network made from {made_from}."
        yield from self._adapting()
        if self._has("audited", "calibration"):
            yield "We recalibrated its errors or thresholds on our own stars."

    def _adapting(self) -> Iterator[str]:
        models = (self.model, *filter(None, [self.model.south]))
        made = (record for model in models for key, record in model.provenance.items() if key.startswith("adapted"))
        if not (tried := {network_in_words(record): record for record in made if "tried" in record}):
            yield from ["We trained the model further on single stars from our own sample."] * self._has("adapted")
            return
        counts = [f"{record['rounds'][-1]['stars']:,} for the {name}" for name, record in tried.items()]
        yield (
            f"We trained the model further on single stars of the survey ({with_and(counts)}), in rounds between which "
            "we removed binaries. A new network was kept only if it fitted other stars better, and did not find "
            "significantly fewer injected companions."
        )
        if any(record["single_by_brightness"] for record in tried.values()):
            yield "Nor could it call significantly more stars pairs, of those that parallaxes showed to be single."
        if any(record["telescope"] == SOUTH for record in tried.values()):
            yield "Stars that only the southern telescope observed were fitted with a model of their own."
        changed = {name for record in tried.values() for name in record["calibration"]}
        effects = {"raised its errors": "error", "rescaled its probabilities": "odds"}
        effects["stopped discounting the evidence for near twins"] = "alike_discount"
        if done := [words for words, part in effects.items() if any(part in name for name in changed)]:
            yield f"From the stars that were held out, we {with_and(done)}."

    def _classes(self) -> Iterator[str]:
        counts, star = self.counts, self.tally.star
        if counts["decided_by"]:
            yield (
                "A companion's light is accepted only if the evidence for it passes a threshold. The evidence is the "
                "squared signal-to-noise ratio of its lines, with the model's errors counted as noise."
            )
        if counts["own_template"]:
            yield (
                "Where the model cannot match a spectrum, we measured each visit's velocity against the mean of the "
                f"other visits. That shows orbital motion{self._for('own_template')}."
            )
        if counts["faint_companion"] or counts["light_max"]:
            yield (
                "Beside a star that moves, we searched for a faint companion by summing its signal over all visits, "
                "along every track of constant momentum. A search that finds none limits the companion's light."
            )
        if not star:
            found = with_and([f"{counts[name]:,} {_PLURALS[name]}" for name in CLASSES if counts[name]])
            yield f"The fits give {found}."
            if counts["judged"]:
                yield f"No flag casts doubt on the class{self._for('secure')}."
            if counts["overruled"]:
                yield f"We changed the class by inspection{self._for('overruled')}."
            return
        found = (
            "finds no companion"
            if star["class"] == "single"
            else f"finds the target to be {CLASS_WORDS[star['class']]}"
        )
        if words := _TESTS.get(star.get("decided_by") or ""):
            found += f": {words} is {star['evidence']:,.0f}, against a threshold of {star['evidence_threshold']:,.0f}"
        yield f"The fit {found}."
        if flags := doubts(star):
            yield f"That class is not secure, since the result is flagged {self._text(with_and(flags))}."
        if counts["overruled"]:
            yield f"By inspection we instead take it to be {CLASS_WORDS[star['review']]}."

    def _values(self, is_calibrated: bool) -> Iterator[str]:
        if self.counts["unclassified"] + self.counts["own_template"] == self.counts["stars"]:
            return
        yield "The errors of the stellar parameters include an allowance for the model's error."
        if self.counts["mass1"]:
            yield f"Masses and radii are those of {self._isochrones} at the fitted parameters."
        if self.counts["q_dyn"]:
            yield f"The two stars' velocities give a dynamical mass ratio{self._for('q_dyn')}."
        if self.counts["mass_by_motion"]:
            yield f"The companion's mass is instead that ratio times the primary's{self._for('mass_by_motion')}."
        if self.counts["delta_mag"]:
            calibrated = ", after calibrating that comparison on the sample's single stars" * is_calibrated
            yield f"We checked the fitted brightness against the parallax{self._for('delta_mag')}{calibrated}."
        if (star := self.tally.star) and None not in (star.get("delta_mag"), star.get("delta_mag_fit")):
            excess, error, fitted = (self._magnitudes(star[f"delta_mag{end}"]) for end in ("", "_err", "_fit"))
            yield f"The H-band excess over one star is {excess}, with an error of {error}; the fit predicts {fitted}."

    def _magnitudes(self, value: float) -> str:
        return f"${value:.2f}$ mag" if self.latex else f"{value:.2f} mag"

    def _orbits(self) -> Iterator[str]:
        if self.counts["solved"]:
            yield (
                f"We fitted a Keplerian orbit to the velocities{self._for('solved')}, sampled its posterior with "
                f"emcee{self._after('ForemanMackey2013')}, and report medians and 68 per cent intervals."
            )
        if self.counts["drawn"]:
            yield (
                f"The velocities leave the orbit unsolved{self._for('drawn')}, so we drew possible orbits from the "
                f"posterior, by a method like that of {self._by('PriceWhelan2017')} and with apobin's priors."
            )
        if self.counts["gaia"]:
            yield f"We used astrometry or orbits from Gaia{self._after('Gaia2016')}{self._for('gaia')}."
        if self.counts["on_the_sky"]:
            yield (
                f"The photocentre's orbit was fitted together with the velocities{self._for('on_the_sky')}, with the "
                "G-band light ratio constrained by the spectra. Masses are dynamical where both stars' lines part, and "
                "otherwise take the primary's mass from its labels."
            )
        for name, words in KNOWN.items():
            if self.counts[name]:
                yield f"The {words} was known beforehand{self._for(name)}."
        if self.counts["other_velocities"]:
            yield (
                f"Velocities from other instruments were joined to APOGEE's{self._for('other_velocities')}, with an "
                "offset and a jitter for each instrument."
            )


def _lineage(provenance: Mapping[str, Any]) -> Iterator[Mapping[str, Any]]:
    """How a model was made, and then how each one that it came from was."""
    yield provenance
    if isinstance(earlier := provenance.get("credit"), Mapping):
        yield from _lineage(earlier)
