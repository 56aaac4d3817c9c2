"""Bounds on the mean wait, and approximations to it from two moments of each law (Medhi 7.2.3, 7.5)."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...numerics import arguments
from ...numerics.arrays import Array
from ...numerics.panels import gauss_rule
from ...numerics.quantiles import first_crossing
from ...probability.atomic import Deterministic
from ...probability.gamma import Exponential
from ...probability.gridded import smooth_stretches
from ...probability.time import Time
from ..birth_death import MM1, MMc
from ..mg1.queue import MG1
from ..multiserver.base import RenewalFed
from ..multiserver.general import MGc
from ..multiserver.renewal_input import GMc


def _laws(model: Any) -> tuple[Time, Time, int]:
    """Return the gap, the service and the servers of a plain stable queue."""
    if isinstance(model, MM1 | MMc) and model.capacity is None:
        model = MGc(arrival_rate=model.arrival_rate, service=Exponential(model.service_rate), servers=model.servers)
    elif isinstance(model, MG1) and model.first_service is None:
        model = MGc(arrival_rate=model.arrival_rate, service=model.service, servers=1)
    if not isinstance(model, RenewalFed) or getattr(model, "capacity", None) or getattr(model, "_batch", None):
        rule = "be a queue with independent single arrivals and no limit on its room, such as GG1, GMc, MGc or GGc"
        raise arguments.refusal("model", model, rule)
    arguments.positive("arrival_rate", model._rate)
    model._require_equilibrium()
    return model._laws


def _one_server(model: Any) -> tuple[Time, Time, float]:
    """Return the gap, the service, and by how much the first is longer on average."""
    gap, service, servers = _laws(model)
    if servers > 1:
        raise arguments.refusal("model", model, "have one server for this formula")
    return gap, service, gap.mean() - service.mean()


def kingman_bound(model: Any) -> float:
    """Return Kingman's upper bound on the mean wait at one server: (Var U + Var S) / (2 (E U - E S)) (Medhi 7.5.2).

    >>> from qlib import MM1
    >>> kingman_bound(MM1(arrival_rate=0.5, service_rate=1))
    2.5
    """
    gap, service, slack = _one_server(model)
    return (gap.var() + service.var()) / (2 * slack)


def marchal_bound(model: Any) -> float:
    """Return Marchal's lower bound on the mean wait at one server, or 0 if it is negative (Medhi, theorem 7.5).

    >>> from qlib import MG1, Gamma
    >>> round(marchal_bound(MG1(arrival_rate=0.8, service=Gamma(0.25, 0.25))), 6)
    5.0
    """
    gap, service, slack = _one_server(model)
    return max(0.0, (service.moment(2) - 2 * gap.mean() * service.mean()) / (2 * slack))


def _mean_excess(law: Time, other: Time) -> Callable[[float], float]:
    """Return E max(law - other - x, 0), as a function of any real x."""
    breaks = np.append(law._kinks, law.ppf(np.linspace(0, 1, 17)[1:-1]))

    def excess(values: Array) -> Array:
        return law._mean_above(np.maximum(values, 0)) - np.minimum(values, 0)

    return lambda x: other.expect(lambda values: excess(values + x), breaks - x)


def marshall_bound(model: Any) -> float:
    """Return Marshall's lower bound on the mean wait at one server: the least x >= 0 with x = E max(x + S - U, 0).

    It uses the whole laws of the gap U and the service S (Medhi, theorem 7.4).

    >>> from qlib import MM1
    >>> round(marshall_bound(MM1(arrival_rate=1, service_rate=2)), 6)  # -ln(1 - 1/4)
    0.287682
    """
    gap, service, slack = _one_server(model)
    rise, fall = _mean_excess(service, gap), _mean_excess(gap, service)
    if rise(0) <= 0:
        return 0.0

    def surplus(x: float) -> float:
        """Two forms of one difference. The first is usually cheaper, but cancels if the slack is tiny."""
        return x - rise(-x) if x < 1000 * slack else slack - fall(x)

    return float(first_crossing(lambda x, _: np.array([surplus(x[0])]), 1, service.mean())[0])


def kingman_lower_bound(model: Any) -> float:
    """Return Kingman's lower bound on the mean wait at one server: E max(S - U, 0)^2 / (2 (E U - E S)) (Medhi 7.5.16).

    >>> from qlib import MM1
    >>> round(kingman_lower_bound(MM1(arrival_rate=1, service_rate=2)), 6)
    0.166667
    """
    gap, service, slack = _one_server(model)
    if math.isinf(service.moment(2)):
        return math.inf
    # Half the mean square is the integral over t of P(U <= t) E max(S - t, 0).
    own = smooth_stretches(service)
    nodes, weights = map(np.ravel, gauss_rule(np.union1d(own, np.minimum(smooth_stretches(gap), own[-1]))))
    excess = weights * service._mean_above(nodes)
    beyond = service.moment(2) / 2 - excess.sum()  # a heavy tail outlasts the panels
    return float(excess @ gap.cdf(nodes) + beyond * (beyond > 1e-9 * service.moment(2))) / slack


class _Moments(NamedTuple):
    """A queue as the approximations see it, with a mean service of 1."""

    load: float
    servers: int
    gaps: float  # squared coefficients of variation
    services: float

    @property
    def markovian(self) -> float:
        return MMc(arrival_rate=self.load * self.servers, service_rate=1, servers=self.servers).wait.mean()

    @property
    def constant_service(self) -> float:
        return MGc(arrival_rate=self.load * self.servers, service=Deterministic(1), servers=self.servers).wait.mean()

    @property
    def constant_gaps(self) -> float:
        gap = Deterministic(1 / (self.load * self.servers))
        return GMc(interarrival=gap, service_rate=1, servers=self.servers).wait.mean()

    def log_correction(self, gaps: float, services: float) -> float:
        """The logarithm of Krämer and Langenbach-Belz's factor."""
        if gaps <= 1:
            return -2 * (1 - self.load) * (1 - gaps) ** 2 / (3 * self.load * (gaps + services))
        return -(1 - self.load) * (gaps - 1) / (gaps + 4 * services)


def _kingman(queue: _Moments) -> float:
    return (queue.gaps + queue.services) / 2 * queue.markovian


def _klb(queue: _Moments) -> float:
    return _kingman(queue) * math.exp(queue.log_correction(queue.gaps, queue.services))


def _marchal(queue: _Moments) -> float:
    squared = queue.load**2
    bound = (queue.gaps + squared * queue.services) / (2 * queue.load * (1 - queue.load))
    return bound * squared * (1 + queue.services) / (1 + squared * queue.services)


def _page(queue: _Moments) -> float:
    gaps, services = queue.gaps, queue.services
    mixed = gaps * (1 - services) * queue.constant_service + (1 - gaps) * services * queue.constant_gaps
    return gaps * services * queue.markovian + mixed


def _kimura(queue: _Moments) -> float:
    gaps, services = queue.gaps, queue.services
    markovian, constant_service = queue.markovian, queue.constant_service
    # The D/M/c wait over its own correction: in light traffic both vanish, the wait the faster.
    regular = math.exp(math.log(wait) - queue.log_correction(0, 1)) if (wait := queue.constant_gaps) else 0.0
    if gaps > 1:
        return (gaps + services - 1) * markovian + (1 - services) * constant_service + (1 - gaps) * regular
    if not (markovian and constant_service and (regular or gaps == 1)):
        return 0.0
    inverse = 2 * (gaps + services - 1) / markovian + (1 - services) / constant_service + (1 - gaps) / (regular or 1)
    return math.exp(queue.log_correction(gaps, services)) * (gaps + services) / inverse


_METHODS: dict[str, Callable[[_Moments], float]] = {
    "kingman": _kingman,
    "klb": _klb,
    "page": _page,
    "kimura": _kimura,
    "marchal": _marchal,
}


def approximate_wait(model: Any, method: str = "kingman") -> float:
    """Return an approximate mean wait, from the means and variances of the gaps and the services (Medhi 7.2.3).

    - ``"kingman"``: the M/M/c wait, times the average of the two squared coefficients of variation.
    - ``"klb"``: the same with Krämer and Langenbach-Belz's factor, which was made for one server. For gaps more
      variable than exponential its denominator is ``scv(U) + 4 scv(S)``; Medhi prints it without the 4.
    - ``"page"`` and ``"kimura"``: blends of the exact M/M/c, M/D/c and D/M/c waits.
    - ``"marchal"``: Kingman's bound, scaled to be exact for M/G/1. One server only.

    >>> from qlib import GG1, Erlang
    >>> round(approximate_wait(GG1(interarrival=Erlang(2, 1.6), service=Erlang(3, 3)), "klb"), 4)
    1.5854
    """
    method = arguments.one_of(_METHODS)("method", method)
    gap, service, servers = _laws(model)
    if method == "marchal":
        _one_server(model)
    if math.isinf(service.var()):
        return math.inf
    if math.isinf(gap.var()):
        raise arguments.refusal("model", model, "have gaps of finite variance for a two-moment approximation")
    queue = _Moments(service.mean() / (servers * gap.mean()), servers, gap.scv(), service.scv())
    wait = service.mean() * _METHODS[method](queue) if queue.gaps + queue.services else 0.0
    if wait < 0:
        raise ValueError(f"method {method!r} gives a negative wait for laws as variable as these; try 'kingman'")
    return wait
