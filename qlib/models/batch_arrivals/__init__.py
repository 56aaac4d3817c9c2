"""Batch arrivals and Erlang's stages: M[X]/M/1, M[X]/M/infinity, M/Ek/1 and Ek/M/1 (Medhi 4.1-4.2)."""

import math
from functools import cached_property

import numpy as np

from ...drawing.diagrams import StationDiagram
from ...numerics import arguments
from ...numerics.arrays import Array
from ...numerics.special import poisson_pmf
from ...probability.atomic import Deterministic
from ...probability.batches import batch_law
from ...probability.combinations import sum_of_counts
from ...probability.compound import compound_count
from ...probability.count import Count
from ...probability.count_sums import residual_count
from ...probability.counts import PoissonCount, TabulatedCount
from ...probability.erlang_mixture import ErlangMixture
from ...probability.gamma import Erlang, Exponential
from ...probability.phase_type import AbsorptionTime
from ...probability.tables import as_table, divided_up, leading_masses, preceded, settled_geometric_sum
from ...probability.time import Time
from ...simulation.systems import Station
from ..base import Queue
from ..bulk_service import BulkService
from ..mg1.busy import delay_cycle
from .in_time import many_server_busy_period, single_server_transient


class _LosslessQueue(Queue):
    """A queue that serves everyone, one to a server."""

    @cached_property
    def utilization(self) -> float:
        self._require_equilibrium()
        return self.load

    @cached_property
    def throughput(self) -> float:
        self._require_equilibrium()
        return self.arrival_rate  # type: ignore[attr-defined]


class _BatchQueue(_LosslessQueue):
    """Poisson batches and exponential service, whatever the number of servers."""

    batch_rate: float
    batch: Count
    service_rate: float

    def __post_init__(self) -> None:
        self._check(batch_rate=arguments.nonnegative, batch=batch_law, service_rate=arguments.positive)
        arguments.finite("batch_rate * batch.mean() / service_rate", self.offered_load)

    @property
    def _servers(self) -> float:
        raise NotImplementedError

    @cached_property
    def _sizes(self) -> TabulatedCount:
        return as_table(self.batch)

    @cached_property
    def arrival_rate(self) -> float:
        """The customers who arrive per unit time."""
        return self.batch_rate * self.batch.mean()

    @cached_property
    def offered_load(self) -> float:
        """The work offered per unit time, in erlangs: the number of servers that it would keep busy."""
        return self.arrival_rate / self.service_rate

    @cached_property
    def load(self) -> float:
        return self.offered_load / self._servers

    @cached_property
    def number_at_arrival(self) -> Count:
        """The number that an arriving batch finds. With batch mates ahead, a customer finds ``number_at_departure``."""
        return self.number

    @cached_property
    def workload(self) -> Time:
        return ErlangMixture(self.number, self.service_rate)

    @cached_property
    def idle_period(self) -> Time:
        if not self.batch_rate:
            raise ValueError("with no arrivals an idle period never ends")
        return Exponential(self.batch_rate)

    def _system(self) -> Station:
        arrivals = Exponential(self.batch_rate) if self.batch_rate else None
        return Station(
            arrivals=arrivals, batch=self.batch, service=Exponential(self.service_rate), servers=self._servers
        )

    def _diagram(self) -> StationDiagram:
        return StationDiagram(
            arrivals=f"Poisson batches\nrate {self.batch_rate:.4g}\nmean size {self.batch.mean():.4g}",
            service=f"exponential, rate {self.service_rate:.4g}" + " each" * (self._servers > 1),
            servers=self._servers,
            places=math.inf if self._servers == 1 else 0,
        )


class MXM1(_BatchQueue):
    """The M[X]/M/1 queue: batches arrive in a Poisson process, and are served one by one. Exact (Medhi 4.2.1-4.2.4).

    ``batch_rate`` counts batches and ``service_rate`` counts customers. ``batch`` is the law of the size: a
    ``Discrete``, a ``Geometric``, a dict or one fixed size. ``wait``, ``sojourn`` and ``delay_probability`` describe a
    random customer, who also waits for the batch mates served earlier. The first of a batch waits for the ``workload``.

    >>> from qlib import Discrete
    >>> desk = MXM1(batch_rate=0.5, batch=Discrete({1: 0.5, 2: 0.5}), service_rate=1)
    >>> desk.load, round(desk.wait.mean(), 4), round(desk.workload.mean(), 4)
    (0.75, 4.3333, 4.0)
    """

    @property
    def _servers(self) -> float:
        return 1

    @cached_property
    def number_at_departure(self) -> TabulatedCount:
        """The number that a served customer leaves behind, and also the number ahead of one who has just come."""
        self._require_equilibrium()
        return settled_geometric_sum(as_table(residual_count(self._sizes)), self.load)

    @cached_property
    def number(self) -> TabulatedCount:
        return preceded(np.array([1 - self.load]), self.load, self.number_at_departure)

    @cached_property
    def queue(self) -> Count:
        return self.number._excess(1)

    @cached_property
    def wait(self) -> Time:
        return ErlangMixture(self.number_at_departure, self.service_rate)

    @cached_property
    def sojourn(self) -> Time:
        return ErlangMixture(preceded(np.zeros(1), 1, self.number_at_departure), self.service_rate)

    @cached_property
    def busy_period(self) -> Time:
        """The length of a spell in which the server works, begun by a whole batch. In overload it may never end."""
        batch_work = ErlangMixture(self._sizes, self.service_rate)
        return delay_cycle(self.batch_rate, batch_work, batch_work)

    def transient(self, t: float, initial: int = 0) -> TabulatedCount:
        """Return the number present at time ``t``, given ``initial`` at time 0: at any load, to 1e-11 absolutely."""
        t, initial = arguments.nonnegative("t", t), arguments.whole("initial", initial)
        most_added = self.number.isf(1e-18) if self.stable else math.inf
        return single_server_transient(self.batch_rate, self._sizes, self.service_rate, t, initial, most_added)


class MXMInf(_BatchQueue):
    """The M[X]/M/infinity queue: Poisson batches, and a server for everyone. Exact (Medhi 4.2.5).

    ``batch_rate`` counts batches. Each customer stays for an exponential time of rate ``service_rate``, whatever its
    batch mates do. The number present is compound Poisson, and varies more than a Poisson count of the same mean.

    >>> from qlib import Discrete
    >>> museum = MXMInf(batch_rate=2, batch=Discrete({1: 0.5, 4: 0.5}), service_rate=1)
    >>> round(museum.number.mean(), 6), round(museum.number.var(), 6)
    (5.0, 11.0)
    """

    @property
    def _servers(self) -> float:
        return math.inf

    def _newcomers(self, staying: float, gone: float) -> Count:
        """Return how many are present of those who came during a time that a customer outlasts with chance ``staying``.

        A batch spends a mean time 1 / (jμ) with j members present, if it has at least j. It counts here if it has also
        fallen below j by the end of that time.
        """
        masses = leading_masses(self.batch)
        passing: Array = self.batch.sf(np.arange(len(masses) - 1))
        if staying:
            arguments.state_count("a batch of this size", len(masses), 50_000)
            passing, at_most = (
                np.zeros(len(passing)),
                np.empty(0),
            )  # the cdf of the survivors of a batch, below its size
            for size, mass in enumerate(masses[1:], start=1):
                at_most = gone * np.append(at_most, 1) + staying * np.append(0, at_most)
                passing[:size] += mass * at_most
        means = self.batch_rate / self.service_rate * passing / np.arange(1, len(masses))
        return compound_count(PoissonCount(float(means.sum())), TabulatedCount(np.append(0, means)))

    @cached_property
    def number(self) -> Count:
        return self._newcomers(0.0, 1.0)

    def transient(self, t: float, initial: int = 0) -> Count:
        """Return the number present at time ``t``, given ``initial`` at time 0."""
        t, initial = arguments.nonnegative("t", t), arguments.whole("initial", initial)
        arguments.state_count("initial", initial)
        staying, gone = math.exp(-self.service_rate * t), -math.expm1(-self.service_rate * t)
        left = np.arange(initial + 1)
        survivors = TabulatedCount(poisson_pmf(left, initial * staying) * poisson_pmf(left[::-1], initial * gone))
        return sum_of_counts(survivors, self._newcomers(staying, gone))

    @cached_property
    def number_at_departure(self) -> Count:
        return sum_of_counts(residual_count(self._sizes), self.number)

    @cached_property
    def queue(self) -> Count:
        return PoissonCount(0.0)

    @cached_property
    def wait(self) -> Time:
        return Deterministic(0)

    @cached_property
    def sojourn(self) -> Time:
        return Exponential(self.service_rate)

    @cached_property
    def busy_period(self) -> Time:
        sizes = leading_masses(self.batch)
        return many_server_busy_period(self.batch_rate, sizes, self.service_rate, self.number.isf(1e-13) + len(sizes))


class _StagedQueue(_LosslessQueue):
    """One server, with an Erlang time on one side and an exponential one on the other."""

    arrival_rate: float
    service_rate: float
    phases: int

    def __post_init__(self) -> None:
        self._check(arrival_rate=arguments.nonnegative, service_rate=arguments.positive, phases=arguments.counting)
        arguments.finite("arrival_rate / service_rate", self.load)

    @cached_property
    def load(self) -> float:
        return self.arrival_rate / self.service_rate

    @cached_property
    def queue(self) -> Count:
        return as_table(self.number)._excess(1)

    @cached_property
    def number_at_departure(self) -> Count:
        return self.number_at_arrival


class MEk1(_StagedQueue):
    """The M/Ek/1 queue: Poisson arrivals, and a service made of ``phases`` exponential stages. Exact (Medhi 4.1.1).

    ``service_rate`` is per *customer*: a whole service has mean ``1 / service_rate``, and each stage has the rate
    ``phases * service_rate``. (The ``rate`` of the law ``Erlang`` is that of one stage.)

    >>> desk = MEk1(arrival_rate=0.8, service_rate=1, phases=3)
    >>> round(desk.wait.mean(), 4), round(desk.number.mean(), 4), round(desk.stages.mean(), 4)
    (2.6667, 2.9333, 8.0)
    """

    @cached_property
    def _by_stages(self) -> MXM1:
        return MXM1(
            batch_rate=self.arrival_rate,
            batch=batch_law("phases", self.phases),
            service_rate=self.phases * self.service_rate,
        )

    @cached_property
    def stages(self) -> TabulatedCount:
        """The stages of service still owed to all those present, the one under way included."""
        return self._by_stages.number

    @cached_property
    def number(self) -> Count:
        return divided_up(self.stages, self.phases)

    def transient(self, t: float, initial: int = 0) -> Count:
        """Return the number present at time ``t``, given ``initial`` at time 0, of whom one has just begun service."""
        return divided_up(self._by_stages.transient(t, arguments.whole("initial", initial) * self.phases), self.phases)

    @cached_property
    def number_at_arrival(self) -> Count:
        return self.number

    @cached_property
    def workload(self) -> Time:
        return self._by_stages.workload

    @cached_property
    def wait(self) -> Time:
        return self.workload

    @cached_property
    def sojourn(self) -> Time:
        return ErlangMixture(preceded(np.zeros(self.phases), 1, self.stages), self._by_stages.service_rate)

    @cached_property
    def busy_period(self) -> Time:
        return self._by_stages.busy_period

    @cached_property
    def idle_period(self) -> Time:
        return self._by_stages.idle_period

    def _system(self) -> Station:
        arrivals = Exponential(self.arrival_rate) if self.arrival_rate else None
        return Station(arrivals=arrivals, service=Erlang(self.phases, self.phases * self.service_rate))

    def _diagram(self) -> StationDiagram:
        return StationDiagram(
            arrivals=f"Poisson arrivals\nrate {self.arrival_rate:.4g}",
            service=f"Erlang-{self.phases}, rate {self.service_rate:.4g}",
        )


class EkM1(_StagedQueue):
    """The Ek/M/1 queue: gaps made of ``phases`` exponential stages, and exponential service. Exact (Medhi 4.1.2).

    ``arrival_rate`` is per *customer*: a whole gap has mean ``1 / arrival_rate``, and each stage has the rate
    ``phases * arrival_rate``. Arrivals are not Poisson, so ``number_at_arrival`` differs from ``number``.

    >>> clinic = EkM1(arrival_rate=0.8, service_rate=1, phases=3)
    >>> round(clinic.utilization, 4), round(clinic.delay_probability, 4), round(clinic.wait.mean(), 4)
    (0.8, 0.7109, 2.4594)
    """

    def __post_init__(self) -> None:
        self._check(arrival_rate=arguments.positive)
        super().__post_init__()

    @cached_property
    def _by_stages(self) -> BulkService:
        """Stages of arrival come one at a time, and a service removes ``phases`` of them."""
        size = self.phases
        return BulkService(
            arrival_rate=size * self.arrival_rate, service_rate=self.service_rate, min_batch=size, max_batch=size
        )

    @cached_property
    def number_at_arrival(self) -> TabulatedCount:
        log_ratio = self.phases * self._by_stages._stable_chain.log_ratio
        return TabulatedCount(np.ones(1), math.exp(log_ratio), -math.expm1(log_ratio))

    @cached_property
    def number(self) -> Count:
        return preceded(np.array([1 - self.load]), self.load, self.number_at_arrival)

    @cached_property
    def sojourn(self) -> Exponential:
        return Exponential(self.service_rate * self.number_at_arrival.pmf(0))

    @cached_property
    def wait(self) -> Time:
        return AbsorptionTime(self.number_at_arrival.sf([0]), np.array([[-self.sojourn.rate]]))

    @cached_property
    def workload(self) -> Time:
        return AbsorptionTime(np.array([self.utilization]), np.array([[-self.sojourn.rate]]))

    @cached_property
    def busy_period(self) -> Time:
        return self._by_stages.busy_period

    @cached_property
    def idle_period(self) -> Time:
        return self._by_stages.idle_period

    def _system(self) -> Station:
        return Station(
            arrivals=Erlang(self.phases, self.phases * self.arrival_rate), service=Exponential(self.service_rate)
        )

    def _diagram(self) -> StationDiagram:
        return StationDiagram(
            arrivals=f"Erlang-{self.phases} gaps\nrate {self.arrival_rate:.4g}",
            service=f"exponential, rate {self.service_rate:.4g}",
        )
