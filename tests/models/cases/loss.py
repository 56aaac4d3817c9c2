from qlib import MM1, ErlangA, FiniteSource, MMc, MMInf, OrderedEntry
from tests.models.table import Case, Reduction


def machines(r, **arguments):
    return FiniteSource(**{"source_rate": 0.2 * r, "service_rate": r, "servers": 3, "population": 15} | arguments)


def impatient(name, arrivals, servers, patience, balking=0.0, customers=200_000):
    return Case(
        name,
        lambda r: ErlangA(
            arrival_rate=arrivals * r,
            service_rate=r,
            servers=servers,
            patience_rate=patience * r,
            balk_probability=balking,
        ),
        extra=("abandon_probability",) if patience else (),
        entering=lambda model: model.arrival_rate * (1 - model.loss_probability),
        customers=customers,
        unsimulated=("workload",),
    )


CHANNEL = ("number", "number_at_arrival", "number_at_departure", "wait", "sojourn", "busy_period", "idle_period")
CHANNEL += ("queue", "utilization", "throughput", "loss_probability", "delay_probability", "interdeparture")

CASES = [
    Case("machine repair", machines, customers=200_000),
    Case("Engset loss", lambda r: machines(r, capacity=3), customers=200_000),
    Case("swamped mechanic", lambda r: machines(r, servers=1, capacity=9), customers=0),
    impatient("Erlang A", 2.7, 3, 0.5),
    impatient("Erlang A overloaded, with balking", 4, 2, 2, 0.3),
    impatient("Erlang A at load 0.99", 9.9, 10, 0.2, customers=0),
    impatient("balking alone", 2.4, 2, 0, 0.5),
    Case(
        "ordered entry",
        lambda r: OrderedEntry(arrival_rate=2.5 * r, service_rates=[r, 2 * r, 0.5 * r], capacities=[2, 3, 1]),
        extra=tuple(f"stations[1].{name}" for name in (*CHANNEL, "workload", "interoverflow")),
        customers=200_000,
        unsimulated=(
            *("utilization", "queue", "workload", "busy_period", "idle_period"),
            *("stations[1].workload", "stations[1].interoverflow"),
        ),
    ),
]

REDUCTIONS = [
    Reduction(
        "a vast population is a Poisson process",
        lambda: FiniteSource(source_rate=2e-10, service_rate=1, servers=3, population=10**10, capacity=7),
        lambda: MMc(arrival_rate=2, service_rate=1, servers=3, capacity=7),
    ),
    Reduction(
        "endless patience",
        lambda: ErlangA(arrival_rate=2, service_rate=1, servers=3, patience_rate=0),
        lambda: MMc(arrival_rate=2, service_rate=1, servers=3),
    ),
    Reduction(
        "nearly endless patience",
        lambda: ErlangA(arrival_rate=2, service_rate=1, servers=3, patience_rate=1e-11),
        lambda: MMc(arrival_rate=2, service_rate=1, servers=3),
    ),
    Reduction(
        "everyone balks",
        lambda: ErlangA(arrival_rate=4, service_rate=1, servers=3, patience_rate=1, balk_probability=1),
        lambda: MMc(arrival_rate=4, service_rate=1, servers=3, capacity=3),
    ),
    Reduction(
        "leaving at the same rate, served or not",
        lambda: ErlangA(arrival_rate=5, service_rate=2, servers=2, patience_rate=2),
        lambda: MMInf(arrival_rate=5, service_rate=2),
        ("number", "sojourn", "busy_period", "transient(0.7, initial=4)"),
    ),
    Reduction(
        "one channel",
        lambda: OrderedEntry(arrival_rate=3, service_rates=[2], capacities=[5]),
        lambda: MM1(arrival_rate=3, service_rate=2, capacity=5),
    ),
    Reduction(
        "equal channels with no room",
        lambda: OrderedEntry(arrival_rate=3, service_rates=[2] * 4, capacities=[1] * 4),
        lambda: MMc(arrival_rate=3, service_rate=2, servers=4, capacity=4),
    ),
]
