from qlib import MM1, BulkService, MMc
from tests.models.table import Case, Reduction

EXTRA = ("batch_size", "customer_batch_size", "batch_rate", "full_busy_period")


def shuttles(arrival_rate, least, most, servers=1, unit=1.0):
    return BulkService(
        arrival_rate=arrival_rate * unit, service_rate=unit, min_batch=least, max_batch=most, servers=servers
    )


def case(name, *arguments, unsimulated=(), **options):
    options |= {"extra": EXTRA, "rates": ("batch_rate",), "unsimulated": ("workload", *unsimulated)}
    return Case(name, lambda r: shuttles(*arguments, unit=r), **options)


CASES = [
    case("one shuttle", 4, 3, 6, unsimulated=("full_busy_period",)),
    case("three shuttles", 6, 2, 4, 3),
    case("no limit", 5, 4, None, 2),
    case("full batches at load 0.99", 5.94, 3, 3, 2, customers=0),
    case("load 0.999", 7.992, 2, 4, 2, customers=0),
]

REDUCTIONS = [
    Reduction("one seat", lambda: shuttles(0.8, 1, 1), lambda: MM1(arrival_rate=0.8, service_rate=1)),
    Reduction(
        "one seat each", lambda: shuttles(2.4, 1, 1, 3), lambda: MMc(arrival_rate=2.4, service_rate=1, servers=3)
    ),
    Reduction(
        "seats that never run out",
        lambda: shuttles(3, 2, 150, 2),
        lambda: shuttles(3, 2, None, 2),
        ("number", "wait", "busy_period", "utilization", *EXTRA),
    ),
]
