import math

from qlib import MM1, FiniteTandem, Jackson, MMc, tandem
from tests.models.table import Case, Reduction

ROUTING = [[0, 0.5, 0.5], [0, 0, 0.3], [0.2, 0, 0]]
WHOLE = ("number", "throughput", "sojourn")
BUFFERED = ("number", "throughput", "loss_probability", "stations[0].number", "stations[1].number")
BUFFERED += ("stations[0].utilization", "stations[1].loss_probability", "stations[1].sojourn")


def buffered(when_full, first, arrival_rate=1.2):
    return lambda r: FiniteTandem(
        arrival_rate=arrival_rate * r, service_rates=[1.5 * r, r, 2 * r], capacities=[first, 2, 1], when_full=when_full
    )


CASES = [
    Case(
        "Jackson",
        lambda r: Jackson(
            arrival_rates=[r, 0.2 * r, 0], service_rates=[2 * r, 0.6 * r, r], routing=ROUTING, servers=[1, 2, math.inf]
        ),
        extra=("number", "throughput", "wait", "stations[0].sojourn", "stations[1].wait", "stations[2].number"),
        means=("wait",),
    ),
    Case(
        "a loop with several servers",
        lambda r: Jackson(
            arrival_rates=[r, 0.2 * r], service_rates=[2 * r, 3 * r], routing=[[0.1, 0.5], [0.4, 0]], servers=[3, 1]
        ),
        extra=(*WHOLE, "number_at_arrival", "number_at_departure"),
    ),
    Case("feedback", lambda r: Jackson(arrival_rates=[r], service_rates=[3 * r], routing=[[0.5]]), extra=WHOLE),
    Case(
        "feedback at load 0.99",
        lambda r: Jackson(arrival_rates=[0.99 * r], service_rates=[2 * r], routing=[[0.5]]),
        extra=WHOLE,
        customers=0,
    ),
    Case(
        "tandem at load 0.99",
        lambda r: tandem(arrival_rate=0.99 * r, service_rates=[0.5 * r, r, 0.01 * r], servers=[2, 1, 100]),
        extra=WHOLE,
        customers=0,
    ),
    Case(
        "one line after a delay",
        lambda r: tandem(arrival_rate=r, service_rates=[r, 0.8 * r], servers=[math.inf, 2]),
        extra=(*WHOLE, "wait"),
    ),
    Case("blocking", buffered("blocking", 3), extra=(*BUFFERED, "sojourn"), means=("stations[1].sojourn",)),
    *(
        Case(
            f"{when_full}, first capacity {first}",
            buffered(when_full, first, arrival_rate),
            extra=(*BUFFERED, "sojourn"),
            means=("sojourn", "stations[1].sojourn"),
            entering=(lambda line: line.stations[0].throughput) if when_full == "loss" else None,
        )
        for when_full, first, arrival_rate in [
            ("blocking", math.inf, 0.5),
            ("loss", 3, 1.2),
            ("loss", math.inf, 1),
            ("overflow", 1, 1.2),
        ]
    ),
    Case(
        "blocking at load 0.99",
        lambda r: FiniteTandem(arrival_rate=0.66 * r, service_rates=[r, r], capacities=[math.inf, 1]),
        extra=("load", "number", "stations[0].number"),
        customers=0,
    ),
]

REDUCTIONS = [
    Reduction(
        "feedback is slower service",
        lambda: Jackson(arrival_rates=[1], service_rates=[1], routing=[[0.25]], servers=[2]),
        lambda: MMc(arrival_rate=1, service_rate=0.75, servers=2),
        ("load", "number", "throughput"),
    ),
    Reduction(
        "one station",
        lambda: tandem(arrival_rate=2.4, service_rates=[1], servers=[3]),
        lambda: MMc(arrival_rate=2.4, service_rate=1, servers=3),
        (*WHOLE, "wait"),
    ),
    Reduction(
        "one buffer",
        lambda: FiniteTandem(arrival_rate=2, service_rates=[1.5], capacities=[4]),
        lambda: MM1(arrival_rate=2, service_rate=1.5, capacity=4),
        (*WHOLE, "load", "loss_probability"),
    ),
    Reduction(
        "buffers that never fill",
        lambda: FiniteTandem(arrival_rate=1, service_rates=[3, 4], capacities=[25, 20]),
        lambda: tandem(arrival_rate=1, service_rates=[3, 4]),
        WHOLE,
    ),
    Reduction(
        "a second buffer that never fills",
        lambda: FiniteTandem(arrival_rate=1, service_rates=[1.1, 4], capacities=[math.inf, 25]),
        lambda: tandem(arrival_rate=1, service_rates=[1.1, 4]),
        (*WHOLE, "load", "stations[0].number", "stations[1].number"),
    ),
]
