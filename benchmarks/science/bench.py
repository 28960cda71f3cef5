"""What the parts of the scorecard share: the real files, the models, a seed and a pool of processes."""

from dataclasses import dataclass, field
from multiprocessing.pool import Pool
from pathlib import Path
from typing import NamedTuple

from trials import Trials, trial

from apobin.models.spectra.bundle import MANIFEST, save_bundle
from apobin.workflows.setup.settings import Settings
from apobin.workflows.setup.wide_model import build, find_sources


class Models(NamedTuple):
    """Folders: that of the real files, and each model's."""

    data: Path
    published: Path
    second: Path
    wide: Path

    @classmethod
    def from_files(cls, data, work):
        if not (work / "wide" / MANIFEST).exists():
            save_bundle(build(find_sources([data])), work / "wide")
        second = Settings(model=data / "second-model").model_folder()
        return cls(data, data / "published-model", second, work / "wide")


@dataclass
class Bench:
    """`scale` multiplies the size of every sample. `save` is a folder for each star's record."""

    models: Models
    work: Path
    pool: Pool
    seed: int
    scale: float
    save: Path | None = None
    _done: dict = field(default_factory=dict)

    def size(self, count):
        return max(round(count * self.scale), 1)

    def gather(self, name, function, tasks):
        """A sample that two parts ask for is fitted once."""
        if name not in self._done:
            self._done[name] = Trials(self.pool.starmap(function, tasks, chunksize=2))
            if self.save:
                self._done[name].save(self.save / f"{name}.json")
        return self._done[name]

    def named(self, name, function, count, *arguments):
        """The function takes these arguments and then a name, which seeds its star."""
        return self.gather(name, function, [(*arguments, f"{name}-{self.seed}-{n}") for n in range(self.size(count))])

    def dwarfs(self, kind, count, snr=None, parallax=True, maker="second", fitter="wide"):
        """Stars of one of the kinds in `trials`."""
        name = "-".join([kind, *map(str, snr or ()), maker, fitter])
        models = [getattr(self.models, each) for each in (maker, fitter)]
        tasks = [(*models, f"{name}-{self.seed}-{n}", kind, snr, parallax) for n in range(self.size(count))]
        return self.gather(name, trial, tasks)
