from qlib import Exponential, Gamma, MGc, MMc
from tests.models.table import Case, Reduction

LACKS = ("workload", "busy_period")

CASES = [
    Case("MGc loss", lambda r: MGc(arrival_rate=3 * r, service=Gamma(0.5, 0.5 * r), servers=4, capacity=4), LACKS),
]

REDUCTIONS = [
    Reduction(
        "exponential service",
        lambda: MGc(arrival_rate=2, service=Exponential(0.8), servers=3),
        lambda: MMc(arrival_rate=2, service_rate=0.8, servers=3),
    ),
]
