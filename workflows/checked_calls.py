"""Refusing an argument of the wrong kind at the door of a public function, by name and with what it should be."""

import functools
import inspect
import reprlib
from collections.abc import Callable, Mapping
from numbers import Integral
from os import PathLike
from types import NoneType
from typing import Any, NamedTuple, ParamSpec, TypeVar

from ..models.base.errors import WrongTypeError

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


class Kind(NamedTuple):
    words: str
    holds: Callable[[Any], bool]


def instance_of(words: str, *classes: type) -> Kind:
    return Kind(words, lambda value: isinstance(value, classes))


PATH, TEXT = instance_of("a path", str, PathLike), instance_of("a text", str)
COUNT = Kind("a whole number above zero", lambda value: isinstance(value, Integral) and int(value) > 0)
# Anything with one truth value has always served as a switch.
_SWITCH = Kind("True or False", lambda value: getattr(value, "size", 1) == 1)
# A name means the same in every public function, unless that function says otherwise.
_BY_NAME = {
    **dict.fromkeys(("home", "folder", "out", "known", "parallaxes", "periods"), PATH),
    **dict.fromkeys(("run", "name", "statement", "query", "columns", "apogee_id", "force"), TEXT),
    **dict.fromkeys(("database_url", "archive_url", "time_format", "unit", "plot_format", "reference"), TEXT),
    **dict.fromkeys(("jobs", "injections"), COUNT),
    **dict.fromkeys(("fix", "bounds", "priors"), instance_of("a dict by the labels' names", Mapping)),
    "visit": instance_of("a whole number", Integral),
    "release": instance_of('a name such as "dr17"', str, Integral, NoneType),
}


def wrong_type(name: str, value: Any, expected: str) -> WrongTypeError:
    shown = (
        reprlib.repr(value) if isinstance(value, str | int | float | list | None) else f"of type {type(value).__name__}"
    )
    return WrongTypeError(f"{name} is {shown}; expected {expected}.")


def checked(**kinds: Kind) -> Callable[[Callable[Arguments, Returned]], Callable[Arguments, Returned]]:
    """None passes wherever it is the default."""

    def decorate(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
        signature = inspect.signature(function)
        switches = {name: _SWITCH for name, each in signature.parameters.items() if isinstance(each.default, bool)}
        known = switches | _BY_NAME | kinds

        @functools.wraps(function)
        def wrapper(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Returned:
            try:
                given = signature.bind(*args, **kwargs).arguments
            except TypeError as error:
                name = function.__name__
                raise WrongTypeError(f"{name}: {error}. help() on it lists its parameters.") from None
            for name, value in given.items():
                parameter = signature.parameters[name]
                for each in value if parameter.kind is parameter.VAR_POSITIONAL else [value]:
                    if name in known and not known[name].holds(each) and not (each is None is parameter.default):
                        raise wrong_type(name, each, known[name].words)
            return function(*args, **kwargs)

        return wrapper

    return decorate
