from qlib import MG1, BetaMixture, GammaMixture, GammaParetoMixture, Lomax, Weibull
from tests.models.table import Case, Reduction

CASES = [
    Case("Lomax service", lambda r: MG1(arrival_rate=0.6 * r, service=Lomax(4.5, 3.5 / r))),
    Case(
        "Lomax service at load 0.99",
        lambda r: MG1(arrival_rate=0.99 * r, service=Lomax(3.5, 2.5 / r)),
        customers=0,
    ),
]

REDUCTIONS = [
    Reduction(
        "a gamma mixture of shape 1/2 is Weibull",
        lambda: MG1(arrival_rate=0.8, service=GammaMixture(0.5, 2)),
        lambda: MG1(arrival_rate=0.8, service=Weibull(0.5, 0.5)),
        ("wait", "sojourn"),
    ),
    Reduction(
        "a gamma mixture of Pareto laws is a beta mixture",
        lambda: MG1(arrival_rate=0.2, service=GammaParetoMixture(1.25, 1)),
        lambda: MG1(arrival_rate=0.2, service=BetaMixture(0.75, 1.25, kind=2)),
        ("wait", "sojourn"),
    ),
]
