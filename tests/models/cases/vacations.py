from qlib import (
    MG1,
    MG1K,
    Deterministic,
    Discrete,
    Erlang,
    Exponential,
    HyperExponential,
    Uniform,
    VacationGG1,
    VacationMG1,
)
from tests.models.table import Case, Reduction

BUSY = ("busy_period",)


def steady(r, load=0.6, **options):
    return VacationMG1(arrival_rate=load * r, service=Erlang(2, 2 * r), vacation=Erlang(3, 4 * r), **options)


def constant(r, **options):
    laws = {"service": Deterministic(1 / r), "vacation": Deterministic(1.5 / r)}
    return VacationMG1(arrival_rate=0.5 * r, **laws, **options)


def variable(r, **options):
    laws = {"service": HyperExponential([0.9, 0.1], [3 * r, r / 7]), "vacation": Uniform(0, 3 / r)}
    return VacationMG1(arrival_rate=0.4 * r, **laws, **options)


CASES = [
    Case("multiple, constant", constant),
    Case("single, variable", lambda r: variable(r, policy="single")),
    Case("load 0.99", lambda r: steady(r, 0.99), customers=0),
    Case("batches", lambda r: steady(r, 0.3, policy="single", batch=Discrete({1: 0.5, 3: 0.5}))),
    Case("gated", lambda r: steady(r, discipline="gated")),
    Case("limited", lambda r: steady(r, discipline="limited", limit=3), means=BUSY),
    Case(
        "Bernoulli", lambda r: steady(r, discipline="bernoulli", continue_probability=0.7, policy="single"), means=BUSY
    ),
    Case("room in overload", lambda r: steady(r, 1.2, capacity=5, policy="single")),
    Case("room, constant", lambda r: constant(r, capacity=3), means=BUSY),
    Case(
        "renewal arrivals",
        lambda r: VacationGG1(interarrival=Erlang(2, 1.2 * r), service=Exponential(r), vacation=Erlang(3, 1.5 * r)),
        lacks=("busy_period", "idle_period"),
        means=("workload",),
    ),
]

DELAYS = ("number", "queue", "wait", "sojourn", "workload")
BRIEF = {"arrival_rate": 0.7, "service": Erlang(2, 2)}

REDUCTIONS = [
    Reduction("a limit never reached", lambda: steady(1, discipline="limited", limit=10**6), lambda: steady(1), DELAYS),
    Reduction("a room that never fills", lambda: steady(1, capacity=70), lambda: steady(1)),
    Reduction(
        "vanishing vacations",
        lambda: VacationMG1(**BRIEF, vacation=Exponential(1e9), policy="single"),
        lambda: MG1(**BRIEF),
        ("number", "delay_probability", "idle_period", "busy_period"),
    ),
    Reduction(
        "vanishing vacations in a room",
        lambda: VacationMG1(**BRIEF, vacation=Exponential(1e9), capacity=4),
        lambda: MG1K(**BRIEF, capacity=4),
        ("number", "queue", "loss_probability", "utilization", "busy_period"),
    ),
]
