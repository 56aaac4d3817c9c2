from qlib import MM1, MMc, VaryingCapacityPS
from tests.models.table import Case, Reduction


def three_states(r=1.0, **changes):
    given = {"arrival_rate": [2 * r, 0, 1.5 * r], "service_rate": 2 * r, "speeds": [2, 1, 0]}
    return VaryingCapacityPS(**given | {"birth_rates": [r, r / 2], "death_rates": [r, r]} | changes)


CASES = [
    Case("arrivals by state", three_states, extra=("decay_rate",), unsimulated=("decay_rate",)),
    Case("a peak rate", lambda r: three_states(r, arrival_rate=r, max_rate=0.4)),
    Case("overload in a finite room", lambda r: three_states(r, arrival_rate=4 * r, capacity=5)),
    Case("load 0.99", lambda r: three_states(r, arrival_rate=2.376 * r, capacity=80), customers=0),
]

REDUCTIONS = [
    Reduction(
        "one speed",
        lambda: three_states(arrival_rate=1, speeds=[1], birth_rates=[], death_rates=[]),
        lambda: MM1(arrival_rate=1, service_rate=2),
        ("load", "utilization", "number", "number_at_departure", "workload.mean()", "busy_period", "idle_period"),
    ),
    Reduction(
        "a peak rate makes servers",
        lambda: three_states(arrival_rate=5, speeds=[3, 3, 3], max_rate=1),
        lambda: MMc(arrival_rate=5, service_rate=2, servers=3),
        ("load", "number", "sojourn.mean()"),
    ),
]
