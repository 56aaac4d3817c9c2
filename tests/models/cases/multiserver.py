import math

from qlib import (
    GM1,
    MM1,
    Deterministic,
    Erlang,
    Exponential,
    Gamma,
    GMc,
    HyperExponential,
    LogNormal,
    MGc,
    MGInf,
    MMc,
    MMInf,
    MXMInf,
    PhaseType,
    Uniform,
)
from tests.models.table import Case, Reduction

TEAM = ("workload", "busy_period")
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
    Case(
        "MGc loss",
        lambda r: MGc(arrival_rate=3 * r, service=Uniform(0, 2 / r), servers=4, capacity=4),
        means=("busy_period",),
    ),
    Case("MGc Erlang", lambda r: MGc(arrival_rate=2.1 * r, service=Erlang(2, 2 * r), servers=3), means=TEAM),
    Case(
        "MGc variable, load 0.99",
        lambda r: MGc(arrival_rate=4.95 * r, service=HyperExponential([0.9, 0.1], [9 * r, r / 9]), servers=5),
        means=TEAM,
        customers=0,
    ),
    Case("MDc", lambda r: MGc(arrival_rate=3.2 * r, service=Deterministic(1 / r), servers=4), means=TEAM),
    Case(
        "MDc load 0.99",
        lambda r: MGc(arrival_rate=19.8 * r, service=Deterministic(1 / r), servers=20),
        means=TEAM,
        customers=0,
    ),
    Case("MGInf constant", lambda r: MGInf(arrival_rate=1.5 * r, service=Deterministic(1 / r))),
    Case("MGInf variable", lambda r: MGInf(arrival_rate=2 * r, service=Gamma(0.5, 0.5 * r))),
    Case(
        "MGInf batches",
        lambda r: MGInf(arrival_rate=0.7 * r, service=Uniform(0.5 / r, 1.5 / r), batch={1: 0.5, 3: 0.5}),
        means=("workload",),
    ),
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
        "unlimited exponential servers",
        lambda: MGInf(arrival_rate=1.2, service=Exponential(0.8), batch={1: 0.5, 3: 0.5}),
        lambda: MXMInf(batch_rate=1.2, service_rate=0.8, batch={1: 0.5, 3: 0.5}),
    ),
    Reduction(
        "unlimited servers, busy period",
        lambda: MGInf(arrival_rate=3, service=Exponential(0.8)),
        lambda: MMInf(arrival_rate=3, service_rate=0.8),
    ),
    Reduction(
        "exponential service",
        lambda: MGc(arrival_rate=2, service=PhaseType([0.5, 0.5], [[-0.8, 0], [1, -1.8]]), servers=3),
        lambda: MMc(arrival_rate=2, service_rate=0.8, servers=3),
    ),
]
