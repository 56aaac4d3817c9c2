from qlib import MG1, MM1, HyperExponential, ModulatedService
from tests.models.table import Case, Reduction

SPELLS = [[0.85, 0.15], [0.15, 0.85]]
THREE = [[0.1, 0.9, 0], [0, 0.5, 0.5], [0.7, 0, 0.3]]


def clerk(r, arrival_rate=10, rates=(8, 50), switching=SPELLS, **room):
    return ModulatedService(
        arrival_rate=arrival_rate * r, service_rates=[rate * r for rate in rates], switching=switching, **room
    )


CASES = [
    Case("long spells", clerk),
    Case("load 0.99", lambda r: clerk(r, 13.65), customers=0),
    Case("three types, highly variable", lambda r: clerk(r, 2, (1, 30, 900), THREE)),
    Case("alternating, in overload", lambda r: clerk(r, 16, switching=[[0, 1], [1, 0]], capacity=5)),
    Case("data processor", lambda r: clerk(r, capacity=4, modulation="arrival")),
]

REDUCTIONS = [
    Reduction("equal rates", lambda: clerk(1, rates=(14, 14)), lambda: MM1(arrival_rate=10, service_rate=14)),
    Reduction(
        "equal rates in a room",
        lambda: clerk(1, rates=(9, 9), capacity=3, modulation="arrival"),
        lambda: MM1(arrival_rate=10, service_rate=9, capacity=3),
    ),
    Reduction(
        "independent types",
        lambda: clerk(1).independent(),
        lambda: MG1(arrival_rate=10, service=HyperExponential([0.5, 0.5], [8, 50])),
    ),
    Reduction("a room that never fills", lambda: clerk(1, 5, capacity=70), lambda: clerk(1, 5)),
    Reduction(
        "independent types ignore losses",
        lambda: clerk(1, capacity=4, modulation="arrival").independent(),
        lambda: clerk(1, capacity=4).independent(),
    ),
]
