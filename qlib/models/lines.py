"""The delays of a customer who joins a first-come first-served line before exponential servers."""

from itertools import accumulate

import numpy as np

from ..probability.atomic import Deterministic
from ..probability.counts import TabulatedCount
from ..probability.erlang_mixture import ErlangMixture
from ..probability.gamma import Exponential
from ..probability.phase_type import AbsorptionTime
from ..probability.time import Time


def wait_behind(found: TabulatedCount, servers: int, service_rate: float, patience_rate: float = 0.0) -> Time:
    """Return the wait of one who finds a number present, up to service or to giving up. The table must be finite."""
    if not found.sf(servers - 1):
        return Deterministic(0)
    awaited = found._excess(servers - 1)
    if not patience_rate:
        return ErlangMixture(awaited, servers * service_rate)
    from scipy import sparse

    start = np.trim_zeros(awaited._lumped[1:], "b")  # by the number waiting ahead
    advancing = servers * service_rate + patience_rate * np.arange(len(start))
    generator = sparse.diags_array([-advancing - patience_rate, advancing[1:]], offsets=[0, -1])
    return AbsorptionTime(start, generator, patience_rate + advancing[0] * np.eye(1, len(start))[0])


def sojourn_behind(found: TabulatedCount, servers: int, service_rate: float) -> Time:
    """Return the wait plus service of a patient customer who finds a number present. The table must be finite."""
    if not found.sf(servers - 1):
        return Exponential(service_rate)
    # On a clock that ticks at the rate of all servers together, each tick ends one's own service with chance 1/c.
    own = 1 / servers
    awaited = found._excess(servers - 1)._lumped.tolist()
    ticks = list(accumulate(awaited, lambda earlier, fresh: (1 - own) * earlier + own * fresh, initial=0.0))
    return ErlangMixture(TabulatedCount(np.array(ticks), 1 - own, own), servers * service_rate)
