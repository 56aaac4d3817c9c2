"""A Markov-modulated Poisson process fitted to a log."""

import math
import warnings

import numpy as np

from ..numerics import arguments
from ..numerics.arrays import Array
from ..numerics.errors import ConvergenceError
from ..numerics.stationary import gth
from ..probability.markov_arrivals import MMPP
from .log import Log
from .notices import DataWarning, resolution

_MOST_STATES, _TRIAL_GAPS, _FEW_SPELLS = 4, 4000, 20


def _unpacked(parameters: Array, states: int) -> tuple[Array, Array]:
    generator = np.zeros((states, states))
    generator[~np.eye(states, dtype=bool)] = np.exp(parameters[states:])
    return generator - np.diag(generator.sum(axis=1)), np.exp(parameters[:states])


def _mean_log_likelihood(parameters: Array, gaps: Array, states: int) -> float:
    """The likelihood is a product of one matrix for each gap, which is multiplied out in pairs, with rescaling."""
    generator, rates = _unpacked(parameters, states)
    roots, vectors = np.linalg.eig(generator - np.diag(rates))
    slowest = roots.real.max()
    modes = np.einsum("ik,kj->ijk", vectors, np.linalg.inv(vectors) * rates)
    factors = np.maximum((modes @ np.exp(np.outer(roots - slowest, gaps))).real, 1e-300)
    total, start = slowest * gaps.sum(), gth(generator) * rates
    while factors.shape[2] > 1:
        even = factors.shape[2] // 2 * 2
        products = sum(factors[:, k, None, 0:even:2] * factors[None, k, :, 1:even:2] for k in range(states))
        factors = np.concatenate([products, factors[:, :, even:]], axis=2)
        sizes = factors.sum(axis=(0, 1)) + 1e-300
        factors, total = factors / sizes, total + np.log(sizes).sum()
    return (total + math.log((start @ factors[:, :, 0]).sum() / start.sum() + 1e-300)) / len(gaps)


def fit_mmpp(log: Log, states: int = 2) -> MMPP:
    """Return the MMPP with 2 to 4 ``states`` under which the log's gaps are most likely, its phases by rising rate.

    Take out any daily pattern first, with ``between`` or ``detrended``. A ``DataWarning`` says when the log has too
    few bursts, shows none, or has coarse timestamps; the arrivals of one tick are then spread at random over it.

    >>> source = MMPP([[-0.1, 0.1], [0.3, -0.3]], [1, 10])
    >>> fit_mmpp(Log(source.sample_path(2000, seed=1).events)).rates.round()
    array([ 1., 10.])
    """
    from scipy.optimize import minimize

    if not isinstance(log, Log):
        raise arguments.refusal("log", log, "be a Log, from read_log or Log(arrival_times)")
    if (states := arguments.whole("states", states, minimum=2)) > _MOST_STATES:
        raise arguments.refusal("states", states, f"be at most {_MOST_STATES}")
    if len(log) < 10 * states**2:
        raise ValueError(
            f"{len(log)} arrivals are too few to fit {states} states; at least {10 * states**2} are needed"
        )
    gaps = _untied(log) * log.rate

    def improved(start: Array, sample: Array) -> tuple[float, Array]:
        bounds = [(-16, 12)] * len(start)
        found = minimize(
            lambda x: -_mean_log_likelihood(x, sample, states), start, bounds=bounds, options={"ftol": 1e-11}
        )
        if found.status == 1:
            raise ConvergenceError("the likelihood of the MMPP did not reach a maximum; try fewer states")
        return found.fun, found.x

    starts = [
        np.append(np.linspace(-1.2, 1.2, states), np.full(states * (states - 1), pace)) for pace in (-6, -3.5, -1)
    ]
    trials = [improved(start, gaps[:_TRIAL_GAPS])[1] for start in starts]
    loss, best = improved(max(trials + starts, key=lambda x: _mean_log_likelihood(x, gaps, states)), gaps)
    generator, rates = _unpacked(best, states)
    order = np.argsort(rates)
    process = MMPP(generator[np.ix_(order, order)] * log.rate, rates[order] * log.rate)
    spells = (process.time_fractions() * -process.generator.diagonal()).min() * log.arrivals[-1]
    if (gaps.mean() - loss) * len(gaps) < 2 * states**2:
        warnings.warn("the log fits a Poisson stream about as well, so these phases mean little", DataWarning, 2)
    elif spells < _FEW_SPELLS:
        warnings.warn(
            f"the log holds about {spells:.0f} spells of one phase, too few to fix their length", DataWarning, 2
        )
    return process


def _untied(log: Log) -> Array:
    """Gaps of 0 would let the likelihood grow without limit."""
    gaps = log.interarrivals
    unit, ties = resolution(gaps), np.mean(gaps == 0)
    if ties > 0.02 or unit * log.rate > 0.25:
        warnings.warn(
            f"the timestamps are too coarse to show short bursts: {ties:.0%} of the gaps are 0", DataWarning, 3
        )
    if not ties:
        return gaps
    blur = np.random.default_rng(0).random(len(log)) * (unit or gaps[gaps > 0].min())
    return np.diff(np.sort(log.arrivals + blur))
