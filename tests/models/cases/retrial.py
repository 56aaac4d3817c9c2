from qlib import Deterministic, Erlang, HyperExponential, MMc, RetrialMG1, RetrialMMc
from tests.models.table import Case, Reduction


def lines(arrival_rate, retrial_rate, servers, orbit_capacity=None):
    return lambda r=1.0: RetrialMMc(
        arrival_rate=arrival_rate * r,
        service_rate=r,
        retrial_rate=retrial_rate * r,
        servers=servers,
        orbit_capacity=orbit_capacity,
    )


def line(arrival_rate, service, retrial_rate):
    return lambda r=1.0: RetrialMG1(arrival_rate=arrival_rate * r, service=service(r), retrial_rate=retrial_rate * r)


CASES = [
    Case("one server at load 0.99", lines(0.99, 0.5, 1), customers=0),
    Case("three servers", lines(1.5, 0.7, 3), extra=("orbit",)),
    Case("finite orbit in overload", lines(6, 0.5, 3, 10), extra=("orbit",)),
    Case("constant service", line(0.6, lambda r: Deterministic(1 / r), 0.5), extra=("orbit",)),
    Case("variable service", line(0.5, lambda r: HyperExponential([0.9, 0.1], [3 * r, r / 7]), 2)),
]

REDUCTIONS = [
    Reduction("no orbit", lines(3, 1, 4, 0), lambda: MMc(arrival_rate=3, service_rate=1, servers=4, capacity=4)),
    Reduction("an orbit that never fills", lines(0.5, 0.4, 1, 90), lines(0.5, 0.4, 1)),
    Reduction("exponential service", line(0.5, lambda r: Erlang(1, r), 0.4), lines(0.5, 0.4, 1)),
    Reduction(
        "instant retrials",
        lines(1, 1e9, 2),
        lambda: MMc(arrival_rate=1, service_rate=1, servers=2),
        ("number", "queue", "workload", "delay_probability"),
    ),
]
