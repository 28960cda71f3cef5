import pickle
import subprocess
import sys
from dataclasses import fields, replace

import pytest

from apobin import Orbit
from apobin.models.records.orbit import DERIVED, ELEMENTS, Interval

# No two numbers are the same, so an attribute that reads the wrong one shows.
VALUES = {name: Interval(n + 1.0, n + 0.25, n + 0.5) for n, name in enumerate((*ELEMENTS, *DERIVED))}
SOLVED = Orbit("solved", 12, values=VALUES, flags=("long_period",), rival_periods=(3.0,))


@pytest.mark.parametrize("orbit", [SOLVED, Orbit("insufficient", 2)], ids=["solved", "unsolved"])
def test_every_key_of_an_orbit_is_an_attribute_that_dir_lists(orbit):
    record = orbit.to_dict()
    assert set(record) <= set(dir(orbit))
    attributes = {key: getattr(orbit, key) for key in record}
    assert {key: list(value) if isinstance(value, tuple) else value for key, value in attributes.items()} == record


def test_a_single_lined_orbit_has_none_for_the_second_star():
    orbit = Orbit("solved", 12, values={"k1": Interval(20.0, 0.1, 0.3)})
    assert (orbit.k1, orbit.k1_minus, orbit.k1_plus) == (20.0, 0.1, 0.3)
    assert (orbit.k2, orbit.k2_plus, orbit.m1_sin3i) == (None, None, None)
    assert not hasattr(orbit, "k3")


def test_the_attributes_follow_values_and_are_no_fields():
    assert replace(SOLVED, values={"period": Interval(9.0, 1.0, 2.0)}).period_plus == 2.0
    assert not {item.name for item in fields(Orbit)} & set(VALUES)
    with pytest.raises(AttributeError):
        SOLVED.period = 2.0


def test_an_orbit_reaches_another_process():
    code = "import pickle, sys; orbit = pickle.load(sys.stdin.buffer); print(orbit.period, orbit.period_minus)"
    printed = subprocess.check_output([sys.executable, "-P", "-c", code], input=pickle.dumps(SOLVED))
    assert printed.split() == [b"1.0", b"0.25"]
