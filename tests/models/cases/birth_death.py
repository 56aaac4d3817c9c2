from qlib import MM1, MMc, MMInf
from tests.models.table import Case, Reduction

CASES = [
    Case("MM1", lambda r: MM1(arrival_rate=0.7 * r, service_rate=r)),
    Case("MM1 at load 0.999", lambda r: MM1(arrival_rate=0.999 * r, service_rate=r), customers=0),
    Case("MM1K in overload", lambda r: MM1(arrival_rate=1.2 * r, service_rate=r, capacity=5)),
    Case("MMc", lambda r: MMc(arrival_rate=2.4 * r, service_rate=r, servers=3)),
    Case("MMc at load 0.99", lambda r: MMc(arrival_rate=4.95 * r, service_rate=r, servers=5), customers=0),
    Case("MMcK at load 1", lambda r: MMc(arrival_rate=4 * r, service_rate=r, servers=4, capacity=9)),
    Case("Erlang loss", lambda r: MMc(arrival_rate=3 * r, service_rate=r, servers=4, capacity=4)),
    Case("MMInf", lambda r: MMInf(arrival_rate=3 * r, service_rate=2 * r)),
]

REDUCTIONS = [
    Reduction(
        "one server",
        lambda: MMc(arrival_rate=2, service_rate=3, servers=1),
        lambda: MM1(arrival_rate=2, service_rate=3),
    ),
    Reduction(
        "a room that never fills",
        lambda: MMc(arrival_rate=2, service_rate=1, servers=3, capacity=200),
        lambda: MMc(arrival_rate=2, service_rate=1, servers=3),
    ),
    Reduction(
        "servers that never run out",
        lambda: MMc(arrival_rate=3, service_rate=2, servers=400),
        lambda: MMInf(arrival_rate=3, service_rate=2),
        ("number", "wait", "sojourn", "workload", "throughput"),
    ),
]
