"""Where each network of a model is valid, and how its fits are judged."""

from dataclasses import asdict, dataclass
from itertools import pairwise
from typing import Any, NamedTuple

from ..base.grid import DR12_CHIPS
from ..layout.stars import Star
from .calibration import Calibration

# The name of the network of lines that every model has.
MAIN = "normalized"
# In K: the authors let a companion be this much cooler than any star on which their network was trained.
COMPANION_REACH = 50.0
# In K: over so much below a network's range, a dwarf's lines pass from that network to the next cooler one.
SEAM = 100.0
# In solar masses: an evolved star's labels can give any mass, so it is kept between these.
EVOLVED_MASSES = (0.8, 3.0)
# Table B1 of the paper: (least delta chi2, least f_imp).
TABLE_B1 = (
    (3000.0, 0.0),
    (2500.0, 0.05),
    (2000.0, 0.075),
    (1500.0, 0.1),
    (1000.0, 0.125),
    (750.0, 0.15),
    (600.0, 0.175),
    (450.0, 0.2),
    (300.0, 0.225),
)
_LOWER, _UPPER = Star(4200.0, 4.0, -1.0, -0.3, 0.0), Star(7000.0, 5.0, 0.5, 0.5, 45.0)
_CALIBRATION = Calibration()


@dataclass(frozen=True)
class Network:
    """A network of lines: the prefix of its arrays, the labels that it covers, and how far it can be trusted.

    One that lies wholly below the main network in Teff continues it to cooler dwarfs. Any other is for evolved stars.
    A system whose primary is on it takes the networks `<name>_radius` and `<name>_secondary`, if there are such.
    """

    name: str
    lower: Star
    upper: Star
    calibration: Calibration = _CALIBRATION

    def __post_init__(self) -> None:
        for end in ("lower", "upper"):
            object.__setattr__(self, end, Star(*getattr(self, end)))

    def covers(self, star: Star) -> bool:
        """Whether the star's Teff and log g lie within the range."""
        return self.lower.teff <= star.teff <= self.upper.teff and self.lower.logg <= star.logg <= self.upper.logg


@dataclass(frozen=True)
class ModelSettings:
    """The range and calibration are those of the main network, and `networks` are the others.

    The defaults down to `visit_threshold` are the paper's.
    """

    chips: tuple[tuple[int, int], ...] = DR12_CHIPS
    lower: Star = _LOWER
    upper: Star = _UPPER
    coolest_companion: float = 4150.0
    binary_thresholds: tuple[tuple[float, float], ...] = TABLE_B1
    visit_threshold: float = 300.0
    synthetic: bool = False
    evidence_threshold: float = 60.0
    calibration: Calibration = _CALIBRATION
    networks: tuple[Network, ...] = ()

    def __post_init__(self) -> None:
        for end in ("lower", "upper"):
            object.__setattr__(self, end, Star(*getattr(self, end)))

    @property
    def all_networks(self) -> tuple[Network, ...]:
        """The main one first."""
        return Network(MAIN, self.lower, self.upper, self.calibration), *self.networks

    @property
    def sequence(self) -> tuple[Network, ...]:
        """The networks of dwarfs, from hot to cool: the main one, and each that lies wholly below it in Teff."""
        main, *others = self.all_networks
        cooler = (network for network in others if network.upper.teff <= main.lower.teff)
        return main, *sorted(cooler, key=lambda network: -network.lower.teff)

    def network_for(self, primary: Star) -> Network:
        """The network on which a primary of these labels belongs."""
        main, *_ = self.sequence
        covering = (network for network in self.all_networks if network.covers(primary))
        return next(covering, main)

    def stated(self) -> dict[str, Any]:
        """What the checksum covers. Later settings are left out at their defaults, so older models keep theirs."""
        values = asdict(self) | {"calibration": self.calibration.changes()}
        values["networks"] = [asdict(each) | {"calibration": each.calibration.changes()} for each in self.networks]
        defaults = {"evidence_threshold": ModelSettings.evidence_threshold, "calibration": {}, "networks": []}
        return {name: value for name, value in values.items() if name not in defaults or value != defaults[name]}


class Share(NamedTuple):
    """A network's share of a star's lines, and that share's derivative by Teff."""

    network: Network
    share: Any
    slope: Any


def shares_at(sequence: tuple[Network, ...], teff: Any) -> list[Share]:
    """The one or two networks of a dwarf of this Teff.

    The coolest takes whatever lies below it. `teff` may be a tensor, and the shares then are.
    """
    for warm, cool in pairwise(sequence):
        t = (teff - warm.lower.teff) / SEAM + 1
        if t >= 1:
            return [Share(warm, 1.0, 0.0)]
        if t > 0:
            share, slope = t * t * (3 - 2 * t), 6 * t * (1 - t) / SEAM
            return [Share(warm, share, slope), Share(cool, 1 - share, -slope)]
    return [Share(sequence[-1], 1.0, 0.0)]
