from qlib import MG1, MM1, Deterministic, Empirical, Erlang, Exponential, Gamma, HyperExponential, Uniform
from tests.models.table import Case, Reduction

SERVED, GAPS = "served_in_busy_period()", "interdeparture"


def case(name, rate, service, first=None, **options):
    def build(r):
        return MG1(arrival_rate=rate * r, service=service(r), first_service=first and first(r))

    return Case(name, build, extra=(SERVED, GAPS), unsimulated=(SERVED, GAPS), **options)


CASES = [
    case("constant", 0.7, lambda r: Deterministic(1 / r)),
    case("highly variable", 0.6, lambda r: HyperExponential([0.9, 0.1], [9 * r, r / 9])),
    case("gamma at load 0.99", 0.99, lambda r: Gamma(0.5, 0.5 * r), customers=0),
    case("measured", 0.2, lambda r: Empirical([1 / r, 2 / r, 2 / r, 7 / r])),
    case("first service", 0.6, lambda r: Uniform(0.5 / r, 1.5 / r), lambda r: Erlang(2, r)),
]

REDUCTIONS = [
    Reduction(
        "exponential service",
        lambda: MG1(arrival_rate=2, service=Exponential(3)),
        lambda: MM1(arrival_rate=2, service_rate=3),
    ),
    Reduction(
        "an ordinary first service",
        lambda: MG1(arrival_rate=0.8, service=Deterministic(1), first_service=Empirical([1, 1])),
        lambda: MG1(arrival_rate=0.8, service=Deterministic(1)),
    ),
]
