from qlib import MG1, MM1, Deterministic, Erlang, Exponential, Gamma, HyperExponential, OnOffPS
from tests.models.table import Case, Reduction

SPELLS = ("busy_period", "idle_period")
MEANS = ("number", "number_at_arrival", "number_at_departure", "sojourn", *SPELLS)
ALONE = ("completion", "availability")


def link(service, repair, r=1.0, rate=0.5):
    return OnOffPS(arrival_rate=rate * r, service=service, breakdown_rate=0.1 * r, repair=repair)


CASES = [
    Case(
        "Erlang repairs",
        lambda r: link(Exponential(r), Erlang(2, 0.8 * r), r),
        extra=ALONE,
        unsimulated=ALONE,
        means=SPELLS,
    ),
    Case(
        "constant sizes",
        lambda r: link(Deterministic(1 / r), Exponential(0.4 * r), r),
        means=MEANS,
    ),
    Case(
        "variable sizes at load 0.99",
        lambda r: link(HyperExponential([0.8, 0.2], [2 * r, r / 3]), Deterministic(2.5 / r), r, rate=0.792),
        means=MEANS,
        customers=0,
    ),
]

REDUCTIONS = [
    Reduction(
        "no breakdowns",
        lambda: link(Exponential(1), Exponential(1)).replace(breakdown_rate=0),
        lambda: MM1(arrival_rate=0.5, service_rate=1),
        ("number", "workload", "utilization", "busy_period", "idle_period"),
    ),
    Reduction(
        "no breakdowns, any sizes",
        lambda: link(Gamma(0.5, 0.5), Exponential(1)).replace(breakdown_rate=0),
        lambda: MG1(arrival_rate=0.5, service=Gamma(0.5, 0.5)),
        ("workload",),
    ),
]
