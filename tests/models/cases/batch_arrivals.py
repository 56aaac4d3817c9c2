from qlib import MM1, MXM1, EkM1, Geometric, MEk1, MMInf, MXMInf
from tests.models.table import Case, Reduction

PAIRS = {1: 0.5, 2: 0.5}

CASES = [
    Case("MXM1", lambda r: MXM1(batch_rate=0.5 * r, batch=PAIRS, service_rate=r)),
    Case("MXM1 geometric", lambda r: MXM1(batch_rate=0.15 * r, batch=Geometric(0.25), service_rate=r)),
    Case(
        "MXM1 rare crowds at load 0.99",
        lambda r: MXM1(batch_rate=0.5 * r, batch={1: 0.98, 50: 0.02}, service_rate=r),
        customers=0,
    ),
    Case("MXMInf", lambda r: MXMInf(batch_rate=r, batch={1: 0.5, 4: 0.5}, service_rate=r)),
    Case("MEk1", lambda r: MEk1(arrival_rate=0.7 * r, service_rate=r, phases=3)),
    Case(
        "MEk1 nearly constant at load 0.999",
        lambda r: MEk1(arrival_rate=0.999 * r, service_rate=r, phases=30),
        customers=0,
    ),
    Case("EkM1", lambda r: EkM1(arrival_rate=0.7 * r, service_rate=r, phases=3)),
    Case(
        "EkM1 nearly constant at load 0.999",
        lambda r: EkM1(arrival_rate=0.999 * r, service_rate=r, phases=30),
        customers=0,
    ),
]


def plain():
    return MM1(arrival_rate=2, service_rate=3)


REDUCTIONS = [
    Reduction("batches of one", lambda: MXM1(batch_rate=2, batch=1, service_rate=3), plain),
    Reduction("one stage of service", lambda: MEk1(arrival_rate=2, service_rate=3, phases=1), plain),
    Reduction("one stage of arrival", lambda: EkM1(arrival_rate=2, service_rate=3, phases=1), plain),
    Reduction(
        "batches of one, a server each",
        lambda: MXMInf(batch_rate=3, batch=1, service_rate=2),
        lambda: MMInf(arrival_rate=3, service_rate=2),
    ),
]
