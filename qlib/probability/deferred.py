"""A time whose mean is cheap and whose distribution is not."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

from ..numerics.arrays import Array
from .time import Time


def _passed_on(name: str) -> Any:
    return property(lambda self: getattr(self._law, name))


class Deferred(Time):
    """The time that ``build()`` returns. It is built only when more than the ``mean`` is asked for."""

    def __init__(self, build: Callable[[], Time], mean: float) -> None:
        self._build, self._mean = build, mean

    @cached_property
    def _law(self) -> Time:
        return self._build()

    def _moment(self, k: int) -> float:
        return self._mean if k == 1 else self._law.moment(k)

    def _var(self) -> float:
        return self._law.var()

    def _sf(self, t: Array) -> Array:
        return self._law._sf(t)

    def _pdf(self, t: Array) -> Array:
        return self._law._pdf(t)

    _cdf, _lst, _tail_transform = _passed_on("_cdf"), _passed_on("_lst"), _passed_on("_tail_transform")
    _atoms, _kinks, _density_jumps = _passed_on("_atoms"), _passed_on("_kinks"), _passed_on("_density_jumps")
    _support, _noise, _quantile = _passed_on("_support"), _passed_on("_noise"), _passed_on("_quantile")
