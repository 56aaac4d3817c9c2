import math

from qlib import Jackson, MMc
from tests.models.table import Case, Reduction

ROUTING = [[0, 0.5, 0.5], [0, 0, 0.3], [0.2, 0, 0]]

CASES = [
    Case(
        "Jackson",
        lambda r: Jackson(
            arrival_rates=[r, 0.2 * r, 0], service_rates=[2 * r, 0.6 * r, r], routing=ROUTING, servers=[1, 2, math.inf]
        ),
        extra=("number", "throughput", "stations[0].sojourn", "stations[1].wait", "stations[2].number"),
    ),
]

REDUCTIONS = [
    Reduction(
        "feedback is slower service",
        lambda: Jackson(arrival_rates=[1], service_rates=[1], routing=[[0.25]], servers=[2]),
        lambda: MMc(arrival_rate=1, service_rate=0.75, servers=2),
        ("load", "number", "throughput"),
    ),
]
