"""The base of immutable objects that are known by their arguments: laws, processes and models."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np

_SHOWN_ENTRIES = 36


class Frozen:
    """Gives a frozen dataclass checked fields, and equality, a repr and pickling that cope with arrays."""

    def _check(self, **checks: Callable[[str, Any], Any]) -> None:
        """Pass each named field through its check and keep the cleaned value. For ``__post_init__``."""
        for name, check in checks.items():
            object.__setattr__(self, name, check(name, getattr(self, name)))

    def _fields(self) -> tuple[dataclasses.Field[Any], ...]:
        return dataclasses.fields(self)  # type: ignore[arg-type]

    def _arguments(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in self._fields() if field.init}

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some arguments changed."""
        arguments = self._arguments()
        for name in changes:
            if name not in arguments:
                raise ValueError(f"{type(self).__name__} has no argument {name!r}; it takes {', '.join(arguments)}")
        return type(self)(**arguments | changes)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and _key(self._arguments()) == _key(other._arguments())

    def __hash__(self) -> int:
        return hash((type(self), _key(self._arguments())))

    def __getstate__(self) -> dict[str, Any]:
        # Cached results are left behind: they can be large, and may hold closures.
        return {field.name: getattr(self, field.name) for field in self._fields()}

    def __repr__(self) -> str:
        given = [(field, getattr(self, field.name)) for field in self._fields() if field.init]
        shown = [f"{field.name}={_show(value)}" for field, value in given if _key(value) != _key(field.default)]
        return f"{type(self).__name__}({', '.join(shown)})"


def _key(value: Any) -> Any:
    if hasattr(value, "tocoo"):
        entries = value.tocoo()
        return entries.shape, _key([entries.row, entries.col, entries.data])
    if isinstance(value, np.ndarray):
        return value.shape, (value + 0.0).tobytes()
    if isinstance(value, Mapping):
        return tuple((name, _key(entry)) for name, entry in value.items())
    return tuple(map(_key, value)) if isinstance(value, list | tuple) else value


def _show(value: Any) -> str:
    if isinstance(value, np.ndarray):
        if value.size > _SHOWN_ENTRIES:
            return f"<{' by '.join(map(str, value.shape))} values>"
        value = value.tolist()
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_show, value))}]"
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_show(name)}: {_show(entry)}" for name, entry in value.items()) + "}"
    return f"{value:.12g}" if isinstance(value, float) else repr(value)
