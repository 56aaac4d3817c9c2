"""Under an N-policy, the wait until the switch-on plus the services ahead, for those who come while the server is off.

Later arrivals shorten this wait, so it does not follow from the number present.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ...numerics.arrays import Array
from ...numerics.series import Series
from ...probability.atomic import AtomicTime
from ...probability.batches import Discrete
from ...probability.combinations import TimeMixture
from ...probability.gamma import Exponential
from ...probability.inverted import InvertedTime, reach_of
from ...probability.steps import Corners, convolve_steps, pooled, scaled
from ...probability.time import Steps, Time
from ...probability.time_sums import NO_TIME, random_sum_of_times
from ..vacations.absence import Absence, interrupted


def services(count: int, service: Time) -> Time:
    """Return the law of so many services in a row."""
    return random_sum_of_times(Discrete({count: 1}), service) if count else NO_TIME


def _mixed_powers(a: Any, b: Any, terms: int) -> Any:
    """Return a^(terms-1) + a^(terms-2) b + ... + b^(terms-1) by doubling. The closed form is 0/0 at a = b."""
    total, power_a, power_b = 0, 1, 1
    for bit in bin(terms)[2:]:
        total, power_a, power_b = total * (power_a + power_b), power_a * power_a, power_b * power_b
        if bit == "1":
            total, power_a, power_b = total * a + power_b, power_a * a, power_b * b
    return total


def wait_for_threshold(rate: float, service: Time, threshold: int) -> Time:
    """The jth to come waits for threshold - j more arrivals, and then for j - 1 services."""
    if threshold == 1:
        return NO_TIME
    gap, others = Exponential(rate), threshold - 1

    def mixed(transform: Callable[[Time], Any]) -> Any:
        return transform(gap) * _mixed_powers(transform(gap), transform(service), others) / others

    def moment(k: int) -> float:
        if others == 1:
            return gap.moment(k)
        return math.inf if math.isinf(service.moment(k)) else mixed(lambda law: law._series(k)).moment(k)

    not_last = InvertedTime(
        moment=moment,
        lst=lambda s: mixed(lambda law: law._lst(s)),
        corners=Corners(jumps=scaled(services(others - 1, service)._atoms, rate / others)),
        reach=min(rate, reach_of(service)),
    )
    return TimeMixture(
        [1 / threshold, others / threshold], [services(others, service), not_last if others > 1 else gap]
    )


def wait_for_return(absence: Absence, service: Time) -> Time:
    """The same when the threshold is tested only as each vacation ends.

    First every arrival is treated as if its own vacation were the last. The excess is then taken off for the vacations
    that end short of the threshold, which is a finite sum, and so one coefficient of a generating function.
    """
    rate, starters = absence.rate, absence.starters

    def lst(s: Array) -> Array:
        def short_of_threshold(s: Array, z: Array) -> Array:
            x = rate * interrupted(service, s[:, 0])[:, None]
            before, after = absence.ended_or_marked(z * (1 - x / rate)), absence.ended_or_marked(z, s)
            return z * z * (after - before) / ((s - z * x) * before * (1 - z) * after)

        served, away = interrupted(service, s), absence.ended_by(s)
        earlier = np.polynomial.polynomial.polyval(1 - served, absence.visits)
        as_if_last = earlier * (away - absence.ended_by(rate * served)) / (s - rate * served)
        return rate * (as_if_last - away * absence.coefficient(short_of_threshold, s)) / starters.mean()

    # Each term takes dozens of values of the vacation's transform, which for most laws is an integral.
    cheap = absence.vacation._phase_type() or isinstance(absence.vacation, AtomicTime)
    most_terms = 7168 if cheap else 1792
    return InvertedTime(
        moment=partial(_moment_with_vacations, absence, service),
        lst=lst,
        corners=Corners(jumps=_density_jumps(absence, service)),
        terms=lambda _: (0, most_terms),
        scale=starters.mean() / rate,
    )


def _density_jumps(absence: Absence, service: Time) -> Steps:
    """Let the instant of an arrival run through the absence. Its wait falls steadily, in stretches, and the density
    steps up where a stretch is sure to end and down where one is sure to begin.

    One begins with the absence, and one ends with it. A vacation that ends one short of the threshold does both.
    """
    others, vacation = absence.threshold - 1, absence.vacation
    one_short = scaled(services(others, service)._atoms, absence.visits[-1])
    ends = [random_sum_of_times(absence.starters, service)._atoms, one_short]
    beginnings = [convolve_steps(one_short, vacation._atoms)]
    if vacation._atoms.points.any():
        beginnings.append(Absence(absence.rate, vacation, others).length._atoms)
    return scaled(pooled([*ends, *(scaled(steps, -1) for steps in beginnings)]), absence.rate / absence.starters.mean())


def _moment_with_vacations(absence: Absence, service: Time, k: int) -> float:
    """Follow the transform above with power series."""
    rate, vacation, threshold = absence.rate, absence.vacation, absence.threshold
    if math.isinf(service.moment(k + 1)) or math.isinf(vacation.moment(k + 1)):
        return math.inf
    each, away = service._series(k + 1), vacation._series(k + 1)
    x = rate * (1 - each)
    in_own_vacation = rate * (away(x) - away).over_variable() / (Series.variable(k + 1) - x).over_variable()
    remaining, masses = absence.remaining_series(k), absence.arrivals.pmf(np.arange(1, threshold + k + 1))
    total, ahead, later = Series(np.zeros(k + 1)), each**0, np.zeros(len(masses) + 1)
    for found, vacations in enumerate(absence.visits):
        # later[m]: the arrivals who find so many, and whom m more follow in their own vacation.
        later, short = later[1:] + vacations * masses[: len(later) - 1], threshold - 1 - found
        excess = np.zeros(k + 1)
        for order in range(k):
            excess[order:] += remaining[: k + 1 - order, :short] @ absence.discounted(later, order, short)[::-1]
        total, ahead = total + ahead * (vacations * in_own_vacation - Series(excess)), ahead * each
    return total.moment(k) / absence.starters.mean()
