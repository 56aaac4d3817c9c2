from qlib import MG1PS, Gamma, MMc
from tests.models.table import Case, Reduction


class SharingCase(Case):
    @property
    def paths(self):
        return [path for path in super().paths if path != "sojourn"]  # only its mean is known


CASES = [
    SharingCase(
        "MG1PS with speeds and a finite room",
        lambda r: MG1PS(arrival_rate=2 * r, service=Gamma(0.5, 0.5 * r), speeds=[1, 1.8], capacity=6),
        ("workload", "busy_period", "idle_period"),
    ),
]

REDUCTIONS = [
    Reduction(
        "three servers",
        lambda: MG1PS(arrival_rate=2, service=Gamma(3, 3), speeds=[1, 2, 3]),
        lambda: MMc(arrival_rate=2, service_rate=1, servers=3),
        ("load", "number", "throughput"),
    ),
]
