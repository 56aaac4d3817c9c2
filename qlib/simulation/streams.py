"""Endless streams of random numbers, drawn in blocks outside the loops.

Whatever can be decided without looking at the queue is decided here: batches are gaps of zero, immediate feedback is
a longer service, and modulated or time-varying input is just another sequence of gaps.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ..numerics import arguments
from .systems import Law, MarkovArrivals, MarkovRenewal, MarkovService, Trace, VaryingRate

BLOCK = 32768
Blocks = Iterator[np.ndarray]
Stream = Callable[[np.random.Generator], Blocks]


def _sizes() -> Iterator[int]:
    """Small blocks first, for short runs. The sizes never depend on the system, so a seed means the same numbers."""
    return itertools.chain([256, 2048, 8192, 8192], itertools.repeat(BLOCK))


def uniforms(rng: np.random.Generator) -> Blocks:
    return (rng.random(size) for size in _sizes())


def exponentials(rng: np.random.Generator) -> Blocks:
    return (rng.standard_exponential(size) for size in _sizes())


def constant(value: float) -> Stream:
    return lambda rng: itertools.repeat(np.full(256, value))


def times(law: Law | MarkovService | Trace, after: float = 0.0) -> Stream:
    """Successive times. ``after`` follows the end of a trace."""
    if isinstance(law, Trace):
        recorded = arguments.nonnegative_vector("values", law.values)
        return lambda rng: itertools.chain([recorded], constant(after)(rng))
    if isinstance(law, MarkovService):
        return _Jumps.of_service(law).times
    return lambda rng: (np.asarray(law.rvs(size, rng), dtype=float) for size in _sizes())


def gaps(arrivals: Any, batch: Law | None = None, horizon: float | None = None) -> Stream:
    """The gaps between successive customers."""
    if arrivals is None:
        return constant(math.inf)
    between: Stream
    if isinstance(arrivals, VaryingRate):
        between = lambda rng: _thinned(arrivals.rate, horizon, rng)  # noqa: E731
    elif isinstance(arrivals, MarkovRenewal | MarkovArrivals):
        between = _Jumps.of_arrivals(arrivals).gaps
    else:
        between = times(arrivals, after=math.inf)
    if batch is None:
        return between

    def batched(rng: np.random.Generator) -> Blocks:
        (size_rng,) = rng.spawn(1)
        pairs = ((block, batch.rvs(len(block), size_rng)) for block in between(rng))
        return _one_by_one(pairs)

    return batched


def _one_by_one(epochs: Iterator[tuple[np.ndarray, np.ndarray]]) -> Blocks:
    """From gaps between epochs, and the number who come at each (perhaps none), to gaps between customers."""
    carried = 0.0
    for block, sizes in epochs:
        used = np.flatnonzero(sizes)
        if not len(used):
            carried += block.sum()
            continue
        leading = np.add.reduceat(block[: used[-1] + 1], np.append(0, used[:-1] + 1))
        leading[0] += carried
        carried = block[used[-1] + 1 :].sum()
        counts = np.asarray(sizes[used], dtype=np.int64)
        ends = np.cumsum(counts)
        firsts = ends - counts
        for begin in range(0, ends[-1], BLOCK):  # in pieces, since batches may be huge
            piece = np.zeros(min(BLOCK, ends[-1] - begin))
            inside = slice(*np.searchsorted(firsts, [begin, begin + BLOCK]))
            piece[firsts[inside] - begin] = leading[inside]
            yield piece


def repeated(service: Stream, feedback: float) -> Stream:
    """Total service times, when each attempt must be repeated with probability ``feedback``."""
    if not feedback:
        return service

    def totals(rng: np.random.Generator) -> Blocks:
        (coin_rng,) = rng.spawn(1)
        return _one_by_one((block, coin_rng.random(len(block)) >= feedback) for block in service(rng))

    return totals


def _rates_at(rate: Callable[[Any], Any], instants: np.ndarray) -> np.ndarray:
    try:
        rates = np.broadcast_to(np.asarray(rate(instants), dtype=float), instants.shape)
    except (TypeError, ValueError, IndexError):  # written for one number at a time
        rates = np.array([rate(instant) for instant in instants.tolist()], dtype=float)
    bad = np.flatnonzero(~(np.isfinite(rates) & (rates >= 0)))
    if len(bad):
        raise arguments.refusal(f"the arrival rate at time {instants[bad[0]]:g}", rates[bad[0]], "be finite, 0 or more")
    return rates


def _thinned(rate: Callable[[Any], Any], horizon: float | None, rng: np.random.Generator) -> Blocks:
    """Lewis and Shedler's thinning, window by window, under a bound found by sampling the rate."""
    end = 1e30 if horizon is None else horizon
    begin, last, width = 0.0, 0.0, 1e-9 if horizon is None else horizon / 8
    while begin < end:
        width = min(width, end - begin)
        bound = 1.5 * _rates_at(rate, begin + width * (np.arange(512) + rng.random(512)) / 512).max()
        while bound * width <= BLOCK:
            instants = np.sort(begin + width * rng.random(rng.poisson(bound * width)))
            rates = _rates_at(rate, instants)
            if (rates <= bound).all():
                break
            bound = 2 * rates.max()  # a peak was missed
        else:
            width /= 2
            if begin + width == begin:
                raise ValueError(f"the arrival rate must be bounded, but it is not near time {begin:g}")
            continue
        instants = instants[rng.random(len(instants)) * bound < rates]
        if len(instants):
            yield np.diff(instants, prepend=last)
            last = instants[-1]
        begin += width
        if horizon is None and bound * width < BLOCK / 4:
            width *= 2
    yield from constant(math.inf)(rng)


class _Jumps:
    """A chain whose every jump takes a time and brings a number of customers."""

    def __init__(self, probabilities: np.ndarray, laws: Sequence[Sequence[Any]], sizes: np.ndarray) -> None:
        """Jump k from a state leads to state k modulo their number. A float in ``laws`` is an exponential mean."""
        self.probabilities, self.laws, self.sizes = probabilities, laws, sizes

    @classmethod
    def of_service(cls, service: MarkovService) -> _Jumps:
        count = len(service.laws)
        return cls(np.asarray(service.transitions, float), [[law] * count for law in service.laws], np.ones(count, int))

    @classmethod
    def of_arrivals(cls, arrivals: MarkovRenewal | MarkovArrivals) -> _Jumps:
        if isinstance(arrivals, MarkovRenewal):
            return cls(np.asarray(arrivals.transitions, float), arrivals.holding, np.ones(len(arrivals.holding), int))
        hidden = np.asarray(arrivals.d0, float)
        rates = np.hstack([hidden - np.diag(hidden.diagonal()), *(np.asarray(d, float) for d in arrivals.batches)])
        means = 1 / rates.sum(axis=1)
        laws = [[float(mean)] * rates.shape[1] for mean in means]
        return cls(rates * means[:, None], laws, np.arange(rates.shape[1]) // len(hidden))

    def _shares(self) -> np.ndarray:
        """The long-run share of jumps made from each state."""
        count = len(self.probabilities)
        transitions = self.probabilities.reshape(count, -1, count).sum(axis=1)
        balance = np.vstack([transitions.T - np.eye(count), np.ones(count)])
        shares = np.maximum(np.linalg.lstsq(balance, np.append(np.zeros(count), 1), rcond=None)[0], 0)
        return shares / shares.sum()

    def mean_time(self) -> float:
        """The mean time per customer."""
        flows = self._shares()[:, None] * self.probabilities
        laws = {(i, k): self.laws[i][k] for i, k in np.argwhere(flows > 0)}
        time = sum(flows[jump] * (law if isinstance(law, float) else law.mean()) for jump, law in laws.items())
        return time / (flows @ self.sizes).sum()

    def _epochs(self, rng: np.random.Generator) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        from .engines.chain import walk

        count, width = self.probabilities.shape
        cumulative = np.cumsum(self.probabilities, axis=1)
        cumulative /= cumulative[:, -1:]
        state = int(rng.choice(count, p=self._shares()))
        is_exponential = isinstance(self.laws[0][0], float)
        for size in _sizes():
            jumps = np.empty(size, np.int64)
            state = walk(cumulative, state, rng.random(size), jumps)
            if is_exponential:
                block = rng.standard_exponential(size) * np.array([row[0] for row in self.laws])[jumps // width]
            else:
                block = np.empty(size)
                for jump in np.flatnonzero(np.bincount(jumps)):
                    chosen = np.flatnonzero(jumps == jump)
                    block[chosen] = self.laws[jump // width][jump % width].rvs(len(chosen), rng)
            yield block, self.sizes[jumps % width]

    def times(self, rng: np.random.Generator) -> Blocks:
        return (block for block, _ in self._epochs(rng))

    def gaps(self, rng: np.random.Generator) -> Blocks:
        return _one_by_one(self._epochs(rng))


def mean_time(source: Any) -> float:
    """The mean gap or service time; NaN where there is no such constant."""
    if source is None:
        return math.inf
    if isinstance(source, VaryingRate):
        return math.nan
    if isinstance(source, Trace):
        return float(np.mean(source.values))
    if isinstance(source, MarkovService):
        return _Jumps.of_service(source).mean_time()
    if isinstance(source, MarkovRenewal | MarkovArrivals):
        return _Jumps.of_arrivals(source).mean_time()
    return float(source.mean())


def arrival_rate(arrivals: Any, batch: Law | None = None) -> float:
    """Customers per unit of time."""
    gap = mean_time(arrivals)
    return math.inf if gap == 0 else (1 if batch is None else float(batch.mean())) / gap


def laws_of(source: Any) -> list[Law]:
    """The laws from which a source draws."""
    if isinstance(source, MarkovService):
        return list(source.laws)
    if isinstance(source, MarkovRenewal):
        return [source.holding[i][j] for i, j in np.argwhere(np.asarray(source.transitions) > 0)]
    return [source] if hasattr(source, "moment") else []


def any_atoms(*sources: Any) -> bool:
    """Whether any of these can give one time more than once. A law that does not say is taken to."""
    laws = [law for source in sources for law in laws_of(source)]
    return any(isinstance(source, Trace) for source in sources) or any(
        not hasattr(law, "atoms") or law.atoms() for law in laws
    )
