from qlib import MG1, MG1FB, MG1SRPT, Deterministic, Empirical, Exponential, HyperExponential
from tests.models.table import Case, Reduction

COUNTS = {"lacks": ("queue",), "means": ("number", "number_at_arrival", "number_at_departure")}


def variable(r):
    return HyperExponential([0.9, 0.1], [9 * r, r / 9])


CASES = [
    Case("FB at load 0.99", lambda r: MG1FB(arrival_rate=0.99 * r, service=variable(r)), customers=0, **COUNTS),
    Case("FB, constant sizes", lambda r: MG1FB(arrival_rate=0.5 * r, service=Deterministic(1 / r)), **COUNTS),
    Case("SRPT", lambda r: MG1SRPT(arrival_rate=0.6 * r, service=Exponential(r)), **COUNTS),
    Case(
        "SRPT with ties",
        lambda r: MG1SRPT(arrival_rate=0.3 * r, service=Empirical([1 / r, 3 / r])),
        **COUNTS,
    ),
]

REDUCTIONS = [
    Reduction(
        "SRPT never interrupts a job of the same size",
        lambda: MG1SRPT(arrival_rate=0.7, service=Deterministic(1)),
        lambda: MG1(arrival_rate=0.7, service=Deterministic(1)),
    ),
]
