"""The jobs by which a run adapts its model: a star of the pilot or the trial, a round of training, a verdict."""

from collections.abc import Callable
from statistics import mode
from typing import Any

from sqlalchemy import Connection

from ..db import adaptation as stored
from ..db.audit import sample_of
from ..db.jobs import Claim
from ..db.results import SideRows
from ..db.runs import existing_side_run
from ..models.adaptation.assembly import start_for
from ..models.adaptation.pilot import measure_star
from ..models.adaptation.trial import judged
from ..models.audit.findings import Sample, findings, recalibrated
from ..models.fitting.engine import Engine
from ..models.records.target import Target
from ..models.spectra.bundle import Bundle, pack_arrays, unpack_arrays
from ..models.spectra.settings import Network

# Runs a function in a transaction, and again after an outage.
Transact = Callable[[Callable[[Connection], Any]], Any]


def fit_star(job: Claim, engine: Engine, target: Target) -> SideRows:
    record, spectrum = measure_star(engine, target, is_new_model=job.task == "trial")
    return stored.as_rows(record, None if spectrum is None else pack_arrays({"at_rest": spectrum}))


def train(job: Claim, engine: Engine, transact: Transact) -> SideRows:
    """One round, so that a kill loses no more. The job waits again until the last."""
    from ..models.adaptation.rounds import Trained, next_round

    assert job.injects
    run_id, (telescope, model, network) = job.injects, _subject(job, engine)

    def read(connection: Connection) -> tuple[list[dict[str, Any]], dict[str, Any], Trained]:
        stars, spectra, so_far = [], dict[str, Any](), Trained({}, [])
        for name, record, arrays in stored.steps(connection, run_id, "pilot", of=(telescope, network.name)):
            stars.append(record)
            spectra |= {name: unpack_arrays(name, arrays)["at_rest"]} if arrays else {}
        for name, record, arrays in stored.steps(connection, run_id, "training", named=job.apogee_id):
            if arrays:
                so_far = Trained(unpack_arrays(name, arrays), record["rounds"])
        return stars, spectra, so_far

    stars, spectra, so_far = transact(read)
    arrays, rounds, is_finished = next_round(model, network, stars, spectra, so_far)
    record = {"telescope": telescope, "network": network.name, "release": mode(star["release"] for star in stars)}
    return stored.as_rows(record | {"rounds": rounds}, pack_arrays(arrays) if arrays else None, not is_finished)


def judge(job: Claim, engine: Engine, transact: Transact) -> SideRows:
    """The network's figures in the trial; and if it passes, the changes of its calibration that an audit asks for."""
    assert job.injects
    run_id, (telescope, model, network) = job.injects, _subject(job, engine)

    def read_records(connection: Connection) -> tuple[list[stored.Record], list[stored.Record]]:
        pilot = stored.steps(connection, run_id, "pilot", of=(telescope, network.name), with_arrays=False)
        return [step.record for step in pilot], [step.record for step in stored.steps(connection, run_id, "trial")]

    def read_sample(connection: Connection) -> Sample:
        own = existing_side_run(connection, run_id, "trial")
        assert own
        stored.show_as_results(connection, own, telescope, network.name)
        return sample_of(connection, own, own, network.calibration)

    if (verdict := judged(*transact(read_records)))["failure"]:
        return stored.as_rows(verdict | {"calibration": {}})
    audited = recalibrated(network.calibration, findings(transact(read_sample), Engine(model))[0])
    old, new = vars(network.calibration), vars(audited) | verdict["calibration"]
    return stored.as_rows(verdict | {"calibration": {key: value for key, value in new.items() if value != old[key]}})


def _subject(job: Claim, engine: Engine) -> tuple[str, Bundle, Network]:
    """The telescope that the job is for, the model that it starts from, and its network."""
    telescope, _, name = job.apogee_id.partition(" ")
    model = start_for(engine.bundle, telescope)
    return telescope, model, next(each for each in model.settings.all_networks if each.name == name)
