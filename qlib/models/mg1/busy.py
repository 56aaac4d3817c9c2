"""Busy periods and delay cycles: the time to clear some work, and all that arrives meanwhile."""

import math
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from scipy import special

from ...numerics.arrays import Array
from ...numerics.errors import FULL_LOAD, ConvergenceError
from ...numerics.special import poisson_pmf
from ...numerics.uniformization import poisson_window
from ...probability.atomic import AtomicTime
from ...probability.inverted import InvertedTime, LatticeTime, is_discrete
from ...probability.steps import Corners, common_span, convolve_sequences, on_lattice, scaled
from ...probability.time import Steps, Time
from ...probability.time_sums import ripple_terms
from .counts import implicit_series

_MOST_ROUNDS, _MOST_JOBS, _LONGEST_TABLE = 400, 200, 1 << 18


def busy_exponent(rate: float, service: Time, s: Array, z: Array | float = 1.0) -> Array:
    """Return x = s + rate (1 - G), where G solves Takács's equation G = z lst(x), for any s with Re s >= 0.

    G is the transform of the busy period, and with ``z`` also the generating function of the number served in it.
    Clearing w units of work takes a time with transform exp(-x w). Plain iteration from G = 0 converges, but slowly
    near full load, so secant steps are taken; no other root has Re x > Re s.
    """
    s, z = np.broadcast_arrays(s, z)
    base = s + rate * (1 - z)

    def shortfall(x: Array, i: Array) -> Array:
        return base[i] + rate * z[i] * x * service._tail_transform(x) - x

    root, active = base + rate * z, np.arange(len(s))
    if not rate:
        return root
    step = gap = shortfall(root, active)
    for round_number in range(1, _MOST_ROUNDS):
        before = root[active]
        trial = before + step
        trial = trial + np.maximum(s[active].real - trial.real, 0)
        root[active] = trial
        going = (abs(step) > 1e-13 * abs(trial)) & (abs(gap) > 1e-15 * abs(trial)) & (trial != 0)
        if not going.any():
            return root
        active, before, trial, earlier = active[going], before[going], trial[going], gap[going]
        gap = shortfall(trial, active)
        with np.errstate(all="ignore"):
            step = gap * (trial - before) / (earlier - gap)
            sound = (abs(trial + step - s[active] - rate) < 1.5 * rate) & (step != 0) & (round_number % 16 > 0)
        step = np.where(sound, step, gap)
    raise ConvergenceError(f"the busy-period equation did not settle at s = {s[active[0]]:.6g}")


def escape_exponent(rate: float, service: Time) -> float:
    """Return x such that w units of work are ever cleared with probability exp(-x w). It is 0 up to load 1."""
    return float(busy_exponent(rate, service, np.zeros(1))[0]) if rate * service.mean() > 1 + 1e-14 else 0.0


def cycle_moment(rate: float, service: Time, delay: Time, k: int) -> float:
    """Return the moment k of ``delay_cycle``, from the power series of Takács's equation."""
    if rate * service.mean() > FULL_LOAD or math.isinf(service.moment(k)) or math.isinf(delay.moment(k)):
        return math.inf
    return delay._series(k)(implicit_series(rate * (1 - service._series(k)))).moment(k)


def delay_cycle(rate: float, service: Time, delay: Time) -> Time:
    """Return the time until the server is free, if it must first spend ``delay`` and jobs keep coming at ``rate``.

    With one service as the delay, this is the busy period. Above load 1 it may never end.
    """
    if not rate or not delay.mean():
        return delay
    low, high = delay.support()
    escape = escape_exponent(rate, service)
    given: dict[str, Any] = {
        "moment": partial(cycle_moment, rate, service, delay),
        "defect": 1 - delay.lst(escape) if escape else delay._defect,
        "scale": delay._scale + service.mean(),
    }

    def terms(end: float) -> tuple[float, float]:
        return ripple_terms(service, end), math.inf

    if lattice := _lattice(rate, service, delay):
        span, length = lattice
        masses = partial(_lattice_masses, rate, service, delay, span, length)
        rest = AtomicTime(delay._atoms.points - low, delay._atoms.sizes)
        tail = partial(_tail_beyond_start, rate, service, rest, low)
        return LatticeTime(masses=masses, span=span, detail=terms, shift=low, tail=tail, **given)
    given |= {"corners": _corners(rate, service, delay), "discrete": is_discrete(service) and is_discrete(delay)}
    if low == high:  # start the clock at the end of the delay, where the density may have a pole
        tail = partial(_tail_beyond_start, rate, service, AtomicTime([0], [1]), low)
        return InvertedTime(shift=low, tail=tail, terms=terms, **given)
    return InvertedTime(
        tail=lambda s: (x := busy_exponent(rate, service, s)) * delay._tail_transform(x) / s,
        lst=lambda s: delay._lst(busy_exponent(rate, service, s)),
        support=(low, math.inf),
        terms=terms,
        **given,
    )


def _tail_beyond_start(rate: float, service: Time, rest: Time, start: float, s: Array) -> Array:
    """The transform of the tail of the cycle less ``start``, when the delay is ``start`` plus ``rest``."""
    x = busy_exponent(rate, service, s)
    during_start = special.expm1(-start * rate * x * service._tail_transform(x))
    return (x * rest._tail_transform(x) * (1 + during_start) - during_start) / s


def _lattice(rate: float, service: Time, delay: Time) -> tuple[float, int] | None:
    """Return the span of the values of the cycle and how many of them to tabulate, if they lie on a lattice."""
    if not all(is_discrete(law) and law._atoms.sizes.sum() > 1 - 1e-12 for law in (service, delay)):
        return None
    low, high = delay.support()[0], delay._atoms.points[-1]
    span = common_span(np.append(service._atoms.points, delay._atoms.points - low))
    if span is None:
        return None
    reach = max(high - low + 2 * service._atoms.points[-1], 64 * service.mean()) + rate * service.mean() * high
    length = max(1024, math.ceil(reach / span))
    affordable = length <= _LONGEST_TABLE and length * (low + length * span) * rate < 1e8
    return (span, length) if affordable else None


def _lattice_masses(rate: float, service: Time, delay: Time, span: float, length: int) -> Array:
    """Kendall's identity: if a delay x and n jobs add up to t, the cycle ends at t with chance x / t Poisson(n)."""
    low, (points, masses) = delay.support()[0], delay._atoms
    times, job = low + span * np.arange(length), on_lattice(service._atoms, span)
    work, first = on_lattice(Steps(points - low, points * masses), span), 0
    total = np.zeros(length)
    for jobs in range(poisson_window(rate * times[-1])[1] + length * bool(not job[0])):
        window = slice(first, first + len(work))
        total[window] += work * poisson_pmf(jobs, rate * times[window])
        work = convolve_sequences(work, job)[: length - first]
        alive = np.flatnonzero(work > 1e-280)
        if not alive.size:
            break
        work, first = work[alive[0] : alive[-1] + 1], first + alive[0]
    return np.where(times > 0, total / np.where(times > 0, times, 1), delay.cdf(0))


def _corners(rate: float, service: Time, delay: Time) -> Corners:
    """Kendall's identity again, for the atoms and the jumps of the density."""
    own = Corners.of(delay)
    parts = [Corners(*(scaled(steps, steps.points == 0) for steps in own))]
    weighted = Corners(*(Steps.merged(steps.points, steps.points * steps.sizes) for steps in own))
    for jobs, work in enumerate(islice(weighted.repeatedly_plus(Corners.of(service)), _MOST_JOBS)):
        ending = (scaled(steps, poisson_pmf(jobs, rate * steps.points) / steps.points) for steps in work)
        parts.append(Corners(*ending))
        atoms, jumps = parts[-1]
        largest = abs(np.append(atoms.sizes, jumps.sizes * jumps.points)).max()
        if largest < 1e-9 and jobs > rate * delay._kinks.max():
            break
    return Corners.total(parts, like=own)
