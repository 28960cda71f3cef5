"""The public docstrings: which there are, what they describe, and running their examples."""

import doctest
import inspect
import re

import apobin
from apobin.api.auditing import AuditResult
from apobin.api.exploring import Exploration
from apobin.api.population import PopulationResult
from apobin.cli import api
from apobin.models.records.comparison import Comparison
from apobin.models.records.orbit import Interval
from apobin.models.records.results import ModelScore

_NAMED = {name: getattr(api, name) for name in api.__all__}
_RETURNED = (AuditResult, Exploration, PopulationResult, Interval, ModelScore, Comparison)
_NAMED |= {returned.__name__: returned for returned in _RETURNED}
# A model is only passed on to other functions: its attributes and methods are internal.
CLASSES = {name: item for name, item in _NAMED.items() if inspect.isclass(item) and name != "Model"}
FUNCTIONS = {name: item for name, item in _NAMED.items() if inspect.isfunction(item)} | {
    f"{name}.{method}": item
    for name, owner in CLASSES.items()
    for method, item in vars(owner).items()
    if inspect.isfunction(item) and not method.startswith("_")
}
PUBLIC = CLASSES | FUNCTIONS | {"Model": api.Model}
# Their examples need a run with injections, so the tests of populations run them.
OF_POPULATIONS = [name for name in PUBLIC if name.lower().startswith("population")]


def section(item, heading):
    """The text under a heading of the item's own docstring; empty if there is none."""
    found = re.search(rf"^{heading}\n-+\n(.*?)(?=^\w+\n-+\n|\Z)", inspect.cleandoc(item.__doc__ or ""), re.M | re.S)
    return found[1] if found else ""


def described(item, heading):
    """Each name that has an entry under the heading, with the entry's description."""
    entries = re.findall(r"^(\S.*?) : .+\n((?: +.+\n)+)", section(item, heading), re.M)
    return {name.lstrip("*"): " ".join(text.split()) for names, text in entries for name in names.split(", ")}


def check_examples(name):
    test = doctest.DocTestParser().get_doctest(section(PUBLIC[name], "Examples"), {"apobin": apobin}, name, None, 0)
    report = []
    failed, attempted = doctest.DocTestRunner(verbose=False).run(test, out=report.append)
    assert attempted and not failed, "".join(report)
