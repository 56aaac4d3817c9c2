"""Erlang's formulas at 100,000 servers, as ratios to the textbook recursion for Erlang B in plain Python."""

import time
import timeit

from qlib import ErlangA, erlang_b, erlang_c

SERVERS, LOAD = 100_000, 99_900.0


def recursion():
    lost = 1.0
    for servers in range(1, SERVERS + 1):
        lost = LOAD * lost / (servers + LOAD * lost)
    return lost


def impatient_percentile():
    return ErlangA(arrival_rate=LOAD, service_rate=1, servers=SERVERS, patience_rate=0.5).wait.ppf(0.95)


def main():
    tasks = {
        "recursion": recursion,
        "erlang_b": lambda: erlang_b(SERVERS, LOAD),
        "erlang_c": lambda: erlang_c(SERVERS, LOAD),
        "ErlangA wait.ppf": impatient_percentile,
    }
    best = {name: min(timeit.repeat(task, timer=time.process_time, number=5)) / 5 for name, task in tasks.items()}
    for name, seconds in best.items():
        print(f"{name:17} {1000 * seconds:6.2f} ms, {seconds / best['recursion']:.3f} of the recursion")


if __name__ == "__main__":
    main()
