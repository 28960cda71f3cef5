"""Results whose numbers are a dict's."""

from typing import Any


class NamedValues:
    """Each key of `values` reads as an attribute."""

    values: dict[str, Any]

    def __getattr__(self, name: str) -> Any:
        if name not in self.__dict__.get("values", ()):
            raise AttributeError(name)
        return self.values[name]
