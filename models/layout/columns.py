"""Names for the entries of a parameter vector, or for the columns of an array of such vectors."""

from typing import Any

from ..base.arrays import FloatArray


class Column:
    """In a class of `Named`, gives a name to one place, or to a slice, along the last axis."""

    def __init__(self, place: int | slice) -> None:
        self.place = place

    def __get__(self, instance: "Named | None", owner: type) -> Any:
        if instance is None:
            return self
        values = instance.values
        return values[self.place] if values.ndim == 1 else values[..., self.place]

    def __set__(self, instance: "Named", value: Any) -> None:
        instance.values[..., self.place] = value


class Named:
    """A view of `values`, whose last axis the subclass's columns name. It cannot be indexed by number."""

    __slots__ = ("values",)

    def __init__(self, values: FloatArray) -> None:
        self.values = values
