"""Every benchmark still runs. Nothing is timed here. `make test-benchmarks` and CI run these."""

import subprocess
import sys
from pathlib import Path

import pytest

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"
# Each command, and a line that it prints near its end. audit.py reads the pool that population.py has fitted.
CASES = {
    "scorecard.py {data} --scale 0.003 --jobs 1 --write --manual {work}/manual.md": "masses (",
    "robustness.py {data}/spectra/cool --model {wide} --draws 2 --only SEARCH_GAIN depth_error --jobs 1": "4 variants",
    "against_binspec.py {data}/spectra/dwarfs --model {wide} --cases 1": "combined: apobin",
    "against_release.py {python} {wide} {work}/release --targets 5 --repeats 1": "classes that differ: Counter()",
    "scaling.py {wide} --targets 2 --visits 3": "core-hours",
    "orbits.py {data} --count 8 --hard 1 --spoilt 1 --jobs 1": "with one bad epoch",
    "few_epochs.py --count 8 --jobs 1": "double-lined",
    "astrometry.py {published} {wide} {data} --pairs 1 --singles 2 --jobs 1": "single stars: orbit",
    "one_binary.py {published} {wide} --count 1 --jobs 1": "68% ellipsoid",
    "population.py {published} {work}/pool --pool 150 --injections 48 --surveys 1 --trends 0 --rough": "raw count",
    "audit.py {published} {published} {work}/pool --impostors 10 --runs 1 --jobs 1": "before the calibration",
    "training.py {toy} {work}/training --stars 120 -- --neurons 1 --steps 2 --rounds 0": "single stars dropped",
    "adaptation.py {wide} {wide} {work}/adaptation --stars 20 --south --giants 0.2": "largest process",
    "large_catalog.py {work}/catalog --model {toy} --results 8 --only status,compare,report": "first page",
    "service.py queue {work}/service --model {toy} --targets 1000": "claim:",
    "service.py throughput {work}/service --model {toy} --targets 8 --repeats 1": "run --jobs 2",
    "service.py downloads {work}/service --model {toy} --targets 8 --repeats 1": "from the server",
    "service.py ceiling {work}/service --model {toy} --targets 8": "kB a job",
    "service.py soak {work}/service --model {toy} --targets 8": "done again",
    "service.py review {work}/service --model {toy} --targets 8": "first figure",
}


@pytest.fixture(scope="module")
def places(shared, wide_folder, toy_folder, tmp_path_factory):
    models = {"wide": wide_folder, "toy": toy_folder, "published": shared / "published-model"}
    return models | {"data": shared, "work": tmp_path_factory.mktemp("work"), "python": sys.executable}


def case(command):
    """CI runs each script, but only one part of service.py."""
    is_slow = command.startswith("service.py") and "ceiling" not in command
    return pytest.param(command, id=command.split(" {")[0], marks=[pytest.mark.slow] * is_slow)


@pytest.mark.parametrize("command", list(map(case, CASES)))
def test_it_runs_to_its_end(command, places, monkeypatch):
    if "downloads" in command:
        monkeypatch.delenv("APOBIN_OFFLINE")
    monkeypatch.setenv("APOBIN_LEASE", "5")
    script, *arguments = (word.format(**places) for word in command.split())
    done = subprocess.run([sys.executable, BENCHMARKS / script, *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert CASES[command] in done.stdout and "FAILED" not in done.stdout


def test_no_benchmark_is_left_out():
    scripts = {path.name for path in BENCHMARKS.glob("*.py") if "argparse" in path.read_text()}
    assert scripts == {command.split()[0] for command in CASES}
