"""A measure of which only the mean is known."""

from __future__ import annotations

from typing import Any

from ..probability.count import Count
from ..probability.distribution import Distribution
from ..probability.time import Time
from .base import Simulated

_COUNTS = ("number", "queue")


class MeanOnly(Distribution):
    """Gives ``mean()``. Whatever else is asked raises ``NotImplementedError``, which points to ``simulate()``."""

    def __init__(self, model: Simulated, measure: str, mean: float) -> None:
        self._model, self._measure, self._mean = model, measure, mean

    @staticmethod
    def of(model: Simulated, measure: str, mean: float) -> Any:
        """The count or time called ``measure`` of a model."""
        return (_CountMean if measure in _COUNTS else _TimeMean)(model, measure, mean)

    def _unknown(self, *_: Any, **__: Any) -> Any:
        raise self._model._no_method(f"more than the mean {self._measure}")

    _sf = _pmf = _pdf = _lst = _quantile = _sample = _unknown

    def _moment(self, k: int) -> float:
        return self._mean if k == 1 else self._unknown()

    def __repr__(self) -> str:
        return f"<{self._measure} with mean {self._mean:.6g}>"


class _CountMean(MeanOnly, Count):
    pass


class _TimeMean(MeanOnly, Time):
    pass
