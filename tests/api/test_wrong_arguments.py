"""Whatever is passed to a public function, it works or raises ApobinError."""

import inspect

import numpy as np
import pytest
from astropy.table import Table

import apobin

JUNK = (None, 3, -1.5, "nonsense", b"x", ["a", 1], {"a": 1}, object(), np.zeros((2, 2)))
PUBLIC = [name for name in apobin.__all__ if inspect.isfunction(getattr(apobin, name))]


@pytest.fixture(scope="module")
def good(survey, toy):
    """For each parameter that has no default."""
    path = next(iter(survey.files.values()))
    target, wavelength = apobin.read_target(path), np.geomspace(15150, 16950, 4000)
    velocities = Table({"time": [57000.1, 57004.2], "v1": [3.1, 24.0]})
    result, ones = apobin.fit(target, toy), np.ones(len(wavelength))
    return {
        **{"paths": path, "target": target, "targets": [target], "model": toy, "velocities": velocities},
        **{"result": result, "results": [result], "orbit": apobin.fit_orbit(velocities), "orbits": [result]},
        **{"statement": "SELECT 1", "wavelength": wavelength, "flux": ones, "error": ones},
    }


@pytest.mark.parametrize("name", PUBLIC)
def test_no_wrong_argument_gives_another_error(name, good, database, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    function, others = getattr(apobin, name), []
    parameters = inspect.signature(function).parameters
    needed = {
        key: good[key]
        for key, each in parameters.items()
        if key in ("flux", "error") or (each.default is each.empty and key != "facts")
    }
    for key in [*parameters.keys() - {"facts"}, *["parallax", "gaia_id"] * ("facts" in parameters)]:
        # These would start a server, or a pool of processes.
        for junk in (each for each in JUNK if (key, repr(each)) not in (("home", "'nonsense'"), ("jobs", "3"))):
            arguments = needed | {key: junk}
            try:
                function(*[arguments.pop("paths")] if "paths" in arguments else (), **arguments)
            except apobin.ApobinError:
                pass
            except Exception as error:
                others.append(f"{key}={junk!r}: {error!r}")
    assert others == []


def test_the_error_names_the_argument_and_what_it_should_be(good, toy):
    with pytest.raises(apobin.ApobinError, match=r"^model is 'wide'; expected what load_model gives"):
        apobin.fit(good["target"], "wide")
    with pytest.raises(apobin.ApobinError, match=r"^An item of results is 3"):
        apobin.results_table([good["result"], 3])
    with pytest.raises(apobin.ApobinError, match=r"^fit: missing .*model"):
        apobin.fit(good["target"])
    # A program that caught Python's own error still does.
    with pytest.raises(TypeError, match="forse"):
        apobin.fit(good["target"], toy, forse="sb2")
