from qlib import Deterministic, Erlang, HyperExponential, PhaseType, Renewal, Uniform
from tests.models.table import Case, Reduction


def stream(name, gap):
    measures = ("rate", "residual", "spread")
    return Case(name, lambda r: Renewal(interarrival=gap(r)), extra=measures, rates=("rate",), customers=0)


CASES = [
    stream("constant gaps", lambda r: Deterministic(2 / r)),
    stream("uniform gaps", lambda r: Uniform(2 / r, 4 / r)),
    stream("highly variable gaps", lambda r: HyperExponential([0.9, 0.1], [9 * r, r / 9])),
]

REDUCTIONS = [
    Reduction(
        "two phases in a row",
        lambda: Renewal(interarrival=PhaseType([1, 0], [[-2, 2], [0, -2]])),
        lambda: Renewal(interarrival=Erlang(2, 2)),
        ("rate", "spread", "residual", "count(3)", "renewal_function(3)", "age_at(3)", "residual_at(3)"),
    ),
]
