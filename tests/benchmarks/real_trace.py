"""Set three models beside the replay of Azure's LLM inference traces: python -m tests.benchmarks.real_trace FILE ..."""

import sys

import numpy as np
import pandas as pd

from qlib import Empirical, Log, MMc, fit, fit_mmpp, read_log, staff

SECONDS_PER_TOKEN = 0.03  # an assumption: the traces hold no service times
WITHIN, LEVEL = 1.0, 0.8


def fewest(log, service, start):
    return next(c for c in range(start, 10_000) if log.replay(c, service).wait.cdf(WITHIN) >= LEVEL)


def report(path):
    arrivals = read_log(path, arrival="TIMESTAMP")
    log = Log(arrivals.arrivals, SECONDS_PER_TOKEN * pd.read_csv(path).sort_values("TIMESTAMP")["GeneratedTokens"])
    service, diagnosis, bursts = Empirical(log.services), log.diagnose(), fit_mmpp(log)
    rates = {"arrival_rate": log.rate, "service_rate": 1 / service.mean()}
    planned = staff(**rates, within=WITHIN, level=LEVEL)
    imitation = Log(bursts.sample_path(300_000 / log.rate, seed=1).events)
    variability = (diagnosis.scv + service.scv()) / 2

    def two_moments(servers):
        return MMc(**rates, servers=servers).wait.cdf(WITHIN / variability)

    erlang, lowest = MMc(**rates, servers=planned).wait.mean(), int(np.ceil(log.rate * service.mean()))
    print(
        f"{path}\n{log}\n{diagnosis}\n{fit(log.services)}\n{bursts}\nmean wait with {planned} servers; servers needed"
    )
    print(f"  Erlang C     {erlang:8.3g} {planned}")
    print(
        f"  two moments  {erlang * variability:8.3g}", next(c for c in range(lowest, 10_000) if two_moments(c) >= LEVEL)
    )
    print(f"  fitted MMPP  {imitation.replay(planned, service).wait.mean():8.3g}", fewest(imitation, service, lowest))
    print(f"  replay       {log.replay(planned).wait.mean():8.3g}", fewest(log, None, lowest))


if __name__ == "__main__":
    for name in sys.argv[1:]:
        report(name)
