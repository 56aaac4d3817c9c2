"""The number present in an M/G/1 queue at a given time. A service starts at time 0 if anyone is there."""

import math
from functools import partial

import numpy as np
from scipy import linalg

from ...numerics.arguments import state_count
from ...numerics.arrays import Array, in_blocks
from ...numerics.inverter import invert_together
from ...numerics.special import poisson_pmf
from ...numerics.uniformization import transient_law
from ...probability.atomic import AtomicTime
from ...probability.steps import common_span, on_lattice
from ...probability.time import Time
from ...probability.time_sums import small_phase_type
from .busy import busy_exponent


def number_at(rate: float, service: Time, first: Time, t: float, initial: int, size: int) -> Array:
    """Return the probabilities of 0 to ``size - 1`` present, where more than that is known to be negligible."""
    form, first_form = small_phase_type(service), small_phase_type(first)
    if form and first_form and not service.cdf(0) + first.cdf(0):
        return _by_phases(rate, form, first_form, t, initial, size)
    if isinstance(service, AtomicTime) and first == service and not service.cdf(0):
        span = common_span(service._atoms.points)
        if span and t * service.support()[1] / span**2 * size * (size + 100) < 3e10:
            return _by_ticks(rate, service, t, initial, size, span)
    return _by_inversion(rate, service, first, t, initial, size)


def _by_phases(
    rate: float, form: tuple[Array, Array], first_form: tuple[Array, Array], t: float, initial: int, size: int
) -> Array:
    """Uniformize the chain of the number present and the phase of service. State 0 is the empty system."""
    from scipy import sparse

    phases = linalg.block_diag(form[1], first_form[1])
    start, first_start = np.pad(form[0], (0, len(first_form[0]))), np.pad(first_form[0], (len(form[0]), 0))
    exits, levels = -phases.sum(axis=1), size - 1
    state_count(f"the law at time {t:g}", levels * len(phases))
    climb = rate * (sparse.eye_array(levels, k=1) - sparse.eye_array(levels))
    busy = sparse.kronsum(phases, climb) + sparse.kron(sparse.eye_array(levels, k=-1), np.outer(exits, start))
    bottom = np.eye(1, levels)[0]
    generator = sparse.block_array(
        [[np.array([[-rate]]), np.kron(bottom, rate * first_start)[None]], [np.kron(bottom, exits)[:, None], busy]]
    )
    law = np.append(initial == 0, np.kron(np.arange(1, size) == initial, start))
    law = transient_law(generator.tocsr(), law, t)
    return np.append(law[0], law[1:].reshape(levels, -1).sum(axis=1))


def _by_ticks(rate: float, service: Time, t: float, initial: int, size: int, span: float) -> Array:
    """Crommelin's method: seen once a ``span``, the number present and the ticks of service left are a Markov chain.

    A service that starts between two looks has all its ticks left at the second, wherever in the gap it started.
    """
    ticks, n = math.floor(t / span * (1 + 1e-14)), np.arange(size)
    job = on_lattice(service._atoms, span)[1:]
    early = np.pad(poisson_pmf(n, rate * max(0, t - ticks * span)), (initial, 0))[:size]
    idle, busy = early[0], np.outer(early * (n > 0), job)
    arrivals = linalg.toeplitz(poisson_pmf(n, rate * span), np.zeros(size))
    for _ in range(ticks):
        free = arrivals @ (np.append(busy[1:, 0], 0) + idle * (n == 0))
        continuing = np.zeros_like(busy)
        continuing[:, :-1] = arrivals @ busy[:, 1:]
        idle, busy = free[0], continuing + np.outer(free * (n > 0), job)
    return np.append(idle, busy[1:].sum(axis=1))


def _by_inversion(rate: float, service: Time, first: Time, t: float, initial: int, size: int) -> Array:
    """Invert the double transform, in z by the FFT and in time by a Fourier series."""
    state_count(f"the law at time {t:g}", size, 50_000)
    transform = partial(_double_transform, rate, service, first, initial, size)
    rough = isinstance(service, AtomicTime) or isinstance(first, AtomicTime)
    law = invert_together(
        lambda s: in_blocks(transform, s, 4 * size),
        t,
        tolerance=2e-6 if rough else 1e-9,
        accept=1e-4 if rough else 1e-6,
        most_terms=3584,
    )
    if initial:
        unfinished = service.sf(t) * poisson_pmf(np.arange(size), rate * t)
        law[initial:] += unfinished[: size - initial]
        law[initial - 1 :] -= unfinished[: size - initial + 1]
    return np.where(law > 2e-11, law, 0)


def _double_transform(rate: float, service: Time, first: Time, initial: int, size: int, s: Array) -> Array:
    """Return the Laplace transforms of the probabilities, less the kink that the end of the service at 0 puts in."""
    x = busy_exponent(rate, service, s)
    empty = service._lst(x) ** initial / (s + rate * x * first._tail_transform(x))
    z = np.exp(2j * np.pi * np.arange(size) / size)[:, None]
    w = s + rate * (1 - z)
    tail = np.array([service._tail_transform(row) for row in w])
    first_tail = tail if first is service else np.array([first._tail_transform(row) for row in w])
    starts = z * (z**initial - empty * (s + rate * w * first_tail)) / (z - 1 + w * tail)
    total = empty + starts * tail + rate * z * empty * first_tail
    if initial:
        total -= z ** (initial - 1) * (z - 1) * tail
    return np.fft.fft(total, axis=0).T / size
