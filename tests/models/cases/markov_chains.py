from qlib import MM1, BirthDeath, MMc
from tests.models.table import Case, Reduction


def ladder(name, build):
    return Case(name, build, extra=("number",), customers=0)


CASES = [
    ladder("BirthDeath", lambda r: BirthDeath(birth_rates=[3 * r, 2 * r, r], death_rates=[r, 2 * r, 4 * r])),
    ladder("BirthDeath at load 0.99", lambda r: BirthDeath(birth_rates=[0.99 * r] * 500, death_rates=[r] * 500)),
]

REDUCTIONS = [
    Reduction(
        "constant rates at load 0.999",
        lambda: BirthDeath(birth_rates=lambda n: 0.999, death_rates=lambda n: 1),
        lambda: MM1(arrival_rate=0.999, service_rate=1),
        ("number",),
    ),
    Reduction(
        "thousands of servers and a finite room",
        lambda: BirthDeath(birth_rates=lambda n: 2100 * (n < 2500), death_rates=lambda n: min(n, 2000)),
        lambda: MMc(arrival_rate=2100, service_rate=1, servers=2000, capacity=2500),
        ("number",),
    ),
]
