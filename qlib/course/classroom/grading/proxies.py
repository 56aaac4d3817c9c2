"""Stand-ins, in the judge, for the functions and objects that live in a student's kernel."""

from __future__ import annotations

import inspect
import reprlib
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from qlib.checks.checker.calling import Attempt, attempt

from . import wire
from .errors import rebuild_error

if TYPE_CHECKING:
    from .kernel import Kernel


class Proxy:
    """Passes on everything but comparison, so an object that claims to equal anything equals nothing."""

    def __init__(self, kernel: Kernel, description: dict[str, Any]) -> None:
        self._kernel = kernel
        self._handle = int(description["handle"])
        self._text = str(description["text"])[:600]

    def _operate(self, operation: str, *operands: Any) -> Any:
        return self._kernel.ask("operate", operation, self, *operands)

    def __reduce__(self) -> tuple[Any, ...]:
        return wire.kept, (self._handle,)

    def __deepcopy__(self, memo: Any) -> Proxy:
        return self

    def __repr__(self) -> str:
        return self._text

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # numpy, for one, would take a memory address from __array_interface__
            raise AttributeError(name)
        return self._operate("getattr", name)

    def __getitem__(self, key: Any) -> Any:
        return self._operate("getitem", key)

    def __contains__(self, item: Any) -> bool:
        return self._operate("contains", item)

    def __len__(self) -> int:
        return self._operate("len")

    def __iter__(self) -> Iterator[Any]:
        return iter(self._operate("list"))

    def __next__(self) -> Any:
        return self._operate("next")

    def __float__(self) -> float:
        return self._operate("float")

    def __bool__(self) -> bool:
        return self._operate("bool")

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.asarray(self._operate("array"), dtype)


class FunctionProxy(Proxy):
    def __init__(self, kernel: Kernel, description: dict[str, Any]) -> None:
        super().__init__(kernel, description)
        self.__name__ = str(description.get("name", "function"))[:100]
        anything = [("arguments", inspect.Parameter.VAR_POSITIONAL, False)]
        self.__signature__ = inspect.Signature(
            [
                inspect.Parameter(name, kind, default=... if has_default else inspect.Parameter.empty)
                for name, kind, has_default in description.get("parameters", anything)
            ]
        )

    def _note_call(self, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> None:
        shown = [*map(reprlib.repr, arguments), *(f"{name}={reprlib.repr(value)}" for name, value in keywords.items())]
        self._kernel.last_call = f"{self.__name__}({', '.join(shown)})"

    def __call__(self, /, *arguments: Any, **keywords: Any) -> Any:
        self._note_call(arguments, keywords)
        value, states = self._kernel.ask("call", self, arguments, keywords)
        for argument, state in zip((*arguments, *keywords.values()), states, strict=True):
            _restore(argument, state)
        return value


def _restore(argument: Any, state: Any) -> None:
    """Do to an argument what the call did to its copy: a generator has moved on, a list may have been sorted."""
    if isinstance(argument, np.random.Generator):
        argument.bit_generator.state = state
    elif isinstance(argument, dict):
        argument.clear()
        argument.update(state)
    elif isinstance(argument, list):
        argument[:] = state
    elif isinstance(argument, np.ndarray) and argument.flags.writeable:
        argument[...] = state


def make_proxy(kernel: Kernel, description: dict[str, Any]) -> Proxy:
    return (FunctionProxy if description["callable"] else Proxy)(kernel, description)


@attempt.register(FunctionProxy)
def _attempt_in_kernel(function: FunctionProxy, inputs: Any, seconds: float, forbidden: Any = None) -> Attempt:
    """The checker times and watches an answer where it runs. The comparison stays here."""

    def read(outcome: dict[str, Any]) -> Attempt:
        error = rebuild_error(outcome["error"], located=True) if outcome["error"] else None
        return Attempt(outcome["value"], error, str(outcome["printed"])[:1100], bool(outcome["took_shortcut"]))

    watch = None
    if forbidden is not None:
        code = getattr(forbidden, "__code__", None)
        watch = (forbidden.__module__ or "", code.co_firstlineno) if code else ("", 0)
    function._note_call((), inputs)
    return function._kernel.ask("attempt", function, inputs, seconds, watch, read=read)
