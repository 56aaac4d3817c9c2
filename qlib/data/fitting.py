"""Laws fitted to measured times."""

import math
import warnings
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..numerics import arguments
from ..numerics.arrays import Array
from ..probability.atomic import Deterministic
from ..probability.continuous import LogNormal, Pareto, Uniform, Weibull
from ..probability.gamma import Erlang, Exponential, Gamma
from ..probability.phase_type import HyperExponential, PhaseType
from ..probability.time import Time
from .notices import DataWarning, resolution

_FEW, _MOST_PHASES = 50, 2000


def _root(function: Callable[[float], float]) -> float:
    """Return the positive root of a rising function, searched for on a log scale."""
    from scipy.optimize import brentq

    return math.exp(brentq(lambda x: function(math.exp(x)), -12, 40))


def _gamma(x: Array) -> Gamma:
    gap = math.log(x.mean()) - np.log(x).mean()
    shape = x.mean() ** 2 / x.var() if gap < 1e-8 else _root(lambda k: gap - math.log(k) + special.digamma(k))
    return Gamma(shape, shape / x.mean())


def _erlang(x: Array) -> Time:
    lower = max(1, math.floor(_gamma(x).shape))
    return max((Erlang(k, k / x.mean()) for k in (lower, lower + 1)), key=lambda law: _log_likelihood(law, x))


def _weibull(x: Array) -> Time:
    logs = np.log(x / x.max())
    shape = _root(lambda k: np.average(logs, weights=np.exp(k * logs)) - 1 / k - logs.mean())
    return Weibull(shape, x.max() * np.exp(shape * logs).mean() ** (1 / shape))


def _hyperexponential(x: Array) -> Time:
    """Two branches, by expectation and maximization, from the two-moment match."""
    start = _balanced(x.mean(), max(x.var() / x.mean() ** 2, 1.2))
    probs, rates, before = start.probs, start.rates, -math.inf
    for _ in range(2000):
        odds = math.log(probs[0] * rates[0] / (probs[1] * rates[1])) - (rates[0] - rates[1]) * x
        likelihood = (math.log(probs[1] * rates[1]) - rates[1] * x + np.logaddexp(0, odds)).sum()
        shares = np.clip(special.expit([odds, -odds]), 1e-300, 1)
        probs, rates = shares.mean(axis=1), shares.sum(axis=1) / (shares @ x)
        if likelihood - before < 1e-4:
            break
        before = likelihood
    return HyperExponential(probs, rates)


# Each family with its number of parameters.
_FAMILIES: dict[str, tuple[Callable[[Array], Time], int]] = {
    "exponential": (lambda x: Exponential(1 / x.mean()), 1),
    "erlang": (_erlang, 2),
    "gamma": (_gamma, 2),
    "lognormal": (lambda x: LogNormal(np.log(x).mean(), np.log(x).std()), 2),
    "weibull": (_weibull, 2),
    "pareto": (lambda x: Pareto(1 / np.log(x / x.min()).mean(), x.min()), 2),
    "uniform": (lambda x: Uniform(x.min(), x.max()), 2),
    "hyperexponential": (_hyperexponential, 3),
}


def _log_likelihood(law: Time, x: Array) -> float:
    return float(np.log(np.maximum(law.pdf(x), 1e-300 / x.mean())).sum())


def fit(samples: ArrayLike, family: str | type | None = None) -> Time:
    """Return the law of greatest likelihood in one ``family``, or by default that with the best AIC among them all.

    The families are exponential, erlang, gamma, lognormal, weibull, pareto, uniform and hyperexponential (of two
    branches), by name or by class. A ``DataWarning`` says when the samples are too few or too coarsely rounded.

    >>> type(fit(LogNormal(1, 0.8).rvs(2000, seed=1))).__name__
    'LogNormal'
    """
    x = arguments.nonnegative_vector("samples", samples)
    names = list(_FAMILIES)
    if family is not None:
        name = family.__name__ if isinstance(family, type) else family
        names = [arguments.one_of(names)("family", name.lower() if isinstance(name, str) else name)]
    if len(x) < 3 or not x.any():
        raise arguments.refusal("samples", x, "hold at least 3 times, not all 0: these are too few to fit")
    if len(x) < _FEW:
        error = x.std() / x.mean() / math.sqrt(len(x))
        warnings.warn(
            f"{len(x)} samples are too few to judge a shape; even the mean is uncertain by {2 * error:.0%}",
            DataWarning,
            2,
        )
    if names == ["exponential"]:
        _warn_if_coarse(x)
        return Exponential(1 / x.mean())
    if np.ptp(x) <= 1e-9 * x.max():
        if family is not None:
            raise ValueError(f"all the samples equal {x[0]:g}, so no {names[0]} law fits them; use Deterministic")
        return Deterministic(float(x[0]))
    _warn_if_coarse(x)
    x = np.where(x > 0, x, x[x > 0].min() / 4)  # a time rounded to 0 lay, on average, a quarter of the unit above it
    fits = [(_FAMILIES[name][0](x), _FAMILIES[name][1]) for name in names]
    return min(fits, key=lambda pair: pair[1] - _log_likelihood(pair[0], x))[0]


def _warn_if_coarse(x: Array) -> None:
    unit, zeros = resolution(x), np.mean(x == 0)
    if zeros > 0.02 or 0 < x.std() < 2 * unit:
        rounding = f"rounded to {unit:g}, and " if unit else ""
        warnings.warn(
            f"the samples are too coarse to judge a shape: {rounding}{zeros:.0%} of them are 0", DataWarning, 3
        )


def _balanced(mean: float, scv: float) -> HyperExponential:
    """Each branch carries half of the mean."""
    rare = 1 / ((scv + 1) * (1 + math.sqrt((scv - 1) / (scv + 1))))
    return HyperExponential([1 - rare, rare], [2 * (1 - rare) / mean, 2 * rare / mean])


def fit_moments(*, mean: float, scv: float) -> Time:
    """Return a phase-type law with exactly this mean and squared coefficient of variation.

    Above 1 it is hyperexponential, and below it mixes two neighbouring Erlang laws. An ``scv`` of 0 gives a constant.

    >>> law = fit_moments(mean=3, scv=0.4)
    >>> round(law.mean(), 9), round(law.scv(), 9)
    (3.0, 0.4)
    """
    mean, scv = arguments.positive("mean", mean), arguments.nonnegative("scv", scv)
    if scv == 0:
        return Deterministic(mean)
    if scv > 1:
        return _balanced(mean, scv)
    phases = math.ceil(1 / scv * (1 - 1e-12))
    if abs(phases * scv - 1) < 1e-12:
        return Erlang(phases, phases / mean) if phases > 1 else Exponential(1 / mean)
    arguments.state_count(f"scv = {scv:g}", phases, _MOST_PHASES)
    shorter = (phases * scv - math.sqrt(phases * (1 + scv) - phases**2 * scv)) / (1 + scv)
    rate = (phases - shorter) / mean
    return PhaseType(np.pad([1 - shorter, shorter], (0, phases - 2)), rate * (np.eye(phases, k=1) - np.eye(phases)))
