import math

from qlib import GM1, MM1, Deterministic, Exponential, Gamma, GMc, HyperExponential, LogNormal, MGc, MMc, Uniform
from tests.models.table import Case, Reduction

LACKS = ("workload", "busy_period")
SPELLS = ("busy_period", "idle_period")

CASES = [
    Case("GM1 constant", lambda r: GM1(interarrival=Deterministic(1.25 / r), service_rate=r)),
    Case("GM1 variable", lambda r: GM1(interarrival=Gamma(0.25, 0.15 * r), service_rate=r)),
    Case("GM1 load 0.99", lambda r: GM1(interarrival=Uniform(0, 2 / 0.99 / r), service_rate=r), customers=0),
    Case("GMc constant", lambda r: GMc(interarrival=Deterministic(0.5 / r), service_rate=r, servers=3), means=SPELLS),
    Case(
        "GMc variable",
        lambda r: GMc(interarrival=HyperExponential([0.8, 0.2], [6 * r, r]), service_rate=r, servers=4),
        means=SPELLS,
    ),
    Case(
        "GMc load 0.99",
        lambda r: GMc(interarrival=LogNormal(-0.5 - math.log(9.9 * r), 1), service_rate=r, servers=10),
        means=SPELLS,
        customers=0,
    ),
    Case("MGc loss", lambda r: MGc(arrival_rate=3 * r, service=Gamma(0.5, 0.5 * r), servers=4, capacity=4), LACKS),
]

REDUCTIONS = [
    Reduction(
        "GM1 with Poisson arrivals",
        lambda: GM1(interarrival=Exponential(0.7), service_rate=1),
        lambda: MM1(arrival_rate=0.7, service_rate=1),
    ),
    Reduction(
        "GMc with Poisson arrivals",
        lambda: GMc(interarrival=Exponential(180), service_rate=1, servers=200),
        lambda: MMc(arrival_rate=180, service_rate=1, servers=200),
    ),
    Reduction(
        "exponential service",
        lambda: MGc(arrival_rate=2, service=Exponential(0.8), servers=3),
        lambda: MMc(arrival_rate=2, service_rate=0.8, servers=3),
    ),
]
