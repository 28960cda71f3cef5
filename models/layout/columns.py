"""Names for the entries of a parameter vector, or for the columns of an array of such vectors."""

from collections.abc import Iterator
from typing import Any, Self, overload

import numpy as np

from ..base.arrays import BoolArray, FloatArray, IntArray

# One parameter: a number in one vector, or a number for each of many vectors.
Value = float | FloatArray


class Column:
    """In a class of `Named`, gives a name to one place, or to a slice, along the last axis.

    As with numpy's own indexing, it reads as a number or as a view, so its type is Any.
    """

    def __init__(self, place: int | slice) -> None:
        self.place = place

    @overload
    def __get__(self, instance: None, owner: type) -> Self: ...

    @overload
    def __get__(self, instance: "Named", owner: type) -> Any: ...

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

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.values!r})"

    @classmethod
    def names(cls) -> tuple[str, ...]:
        """The columns that have one place each, in their order."""
        columns = {name: column for name in dir(cls) if isinstance(column := getattr(cls, name), Column)}
        places = {name: column.place for name, column in columns.items() if isinstance(column.place, int)}
        return tuple(sorted(places, key=places.__getitem__))

    @classmethod
    def _from_columns(cls, *tails: FloatArray, **columns: Value) -> Self:
        """A new array of the first columns, which broadcast. `tails` follow them, each with a last axis of its own."""
        shape = np.broadcast(*columns.values()).shape
        values = np.empty((*shape, len(columns)))
        for name, value in columns.items():
            values[..., getattr(cls, name).place] = value
        if tails:
            parts = [np.broadcast_to(tail, (*shape, tail.shape[-1])) for tail in tails]
            values = np.concatenate([values, *parts], axis=-1)
        return cls(values)

    @property
    def count(self) -> int:
        """How many vectors the array holds."""
        return len(self._table())

    def copy(self) -> Self:
        return type(self)(self.values.copy())

    def select(self, which: slice | BoolArray | IntArray) -> Self:
        """Some of the vectors."""
        return type(self)(self._table()[which])

    def each(self) -> Iterator[Self]:
        """The vectors one by one, as views."""
        return map(type(self), self._table())

    def to_dict(self) -> dict[str, Any]:
        """Each column by its name, but for last columns that this array lacks."""
        return {name: getattr(self, name) for name in self.names()[: self.values.shape[-1]]}

    def _table(self) -> FloatArray:
        if self.values.ndim == 1:
            raise TypeError(f"This {type(self).__name__} is one vector, not an array of them; use its columns' names.")
        return self.values
