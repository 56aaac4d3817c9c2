"""Customers per CPU second through the public ``simulate()``, beside Ciw and SimPy on the same four models.

python tests/benchmarks/simulation.py             speed (needs the `benchmark` extra)
python tests/benchmarks/simulation.py scaling     time and memory as the run, or the number present, grows
python tests/benchmarks/simulation.py coverage    how often 95% intervals hold the exact value
"""

import random
import resource
import sys
import time
import warnings

import numpy as np

from qlib import MG1PS, MM1, Gamma, Jackson, MGc, MMc, SimulationWarning, replicate

ROUTING = [[0.0, 0.5, 0.5], [0.0, 0.0, 0.3], [0.2, 0.0, 0.0]]
RATES = [1 / 0.696, 0.5 / 0.696, 0.65 / 0.696]  # load 0.8 at each station
MODELS = {
    "M/M/1": MM1(arrival_rate=0.8, service_rate=1),
    "M/G/4": MGc(arrival_rate=3.2, service=Gamma(0.5, 0.5), servers=4),
    "M/G/1-PS": MG1PS(arrival_rate=0.8, service=Gamma(0.5, 0.5)),
    "Jackson": Jackson(arrival_rates=[1, 0, 0], service_rates=RATES, routing=ROUTING),
}


def with_qlib(name, customers):
    return MODELS[name].simulate(customers=customers, seed=1).sojourn.mean()


def with_ciw(name, customers):
    import ciw

    exponential, gamma = ciw.dists.Exponential, ciw.dists.Gamma(0.5, 2)
    arrivals, services, servers = {
        "M/M/1": ([exponential(0.8)], [exponential(1)], [1]),
        "M/G/4": ([exponential(3.2)], [gamma], [4]),
        "M/G/1-PS": ([exponential(0.8)], [gamma], [float("inf")]),
        "Jackson": ([exponential(1), None, None], [exponential(rate) for rate in RATES], [1, 1, 1]),
    }[name]
    routing = ROUTING if name == "Jackson" else [[0.0]]
    network = ciw.create_network(
        arrival_distributions=arrivals, service_distributions=services, number_of_servers=servers, routing=routing
    )
    ciw.seed(1)
    simulation = ciw.Simulation(network, node_class=ciw.PSNode if name == "M/G/1-PS" else None)
    simulation.simulate_until_max_customers(customers)
    return sum(record.exit_date - record.arrival_date for record in simulation.get_all_records()) / customers


def with_simpy(name, customers):
    import simpy

    if name == "M/G/1-PS":
        return None  # SimPy has no sharing resource
    environment, rng, sojourns = simpy.Environment(), random.Random(1), []
    stations = [simpy.Resource(environment, 4 if name == "M/G/4" else 1) for _ in RATES]
    rates = RATES if name == "Jackson" else [1]

    def customer():
        arrival, station = environment.now, 0
        while station < len(rates):
            with stations[station].request() as turn:
                yield turn
                yield environment.timeout(
                    rng.gammavariate(0.5, 2) if name == "M/G/4" else rng.expovariate(rates[station])
                )
            row = ROUTING[station]
            station = rng.choices(range(4), [*row, 1 - sum(row)])[0] if name == "Jackson" else 1
        sojourns.append(environment.now - arrival)

    def source():
        for _ in range(customers):
            yield environment.timeout(rng.expovariate({"M/M/1": 0.8, "M/G/4": 3.2, "Jackson": 1}[name]))
            environment.process(customer())

    environment.process(source())
    environment.run()
    return np.mean(sojourns)


def timed(function, *arguments, **options):
    began = time.process_time()
    result = function(*arguments, **options)
    return time.process_time() - began, result


def speed():
    sizes = {with_qlib: 5_000_000, with_ciw: 30_000, with_simpy: 30_000}
    print("customers per CPU second, best of 3 in turn (mean sojourn)")
    for name in MODELS:
        best = {}
        for simulator in sizes:
            simulator(name, 1000)  # imports and compilation are not timed
        for _ in range(3):
            for simulator, customers in sizes.items():
                seconds, sojourn = timed(simulator, name, customers)
                if sojourn is not None:
                    best[simulator] = max(best.get(simulator, (0, 0)), (customers / seconds, sojourn))
        cells = [
            f"{simulator.__name__[5:]} {rate:,.0f} ({sojourn:.2f})"
            + f" x{best[with_qlib][0] / rate:.0f}" * (simulator is not with_qlib)
            for simulator, (rate, sojourn) in best.items()
        ]
        print(f"{name:9}", "   ".join(cells), flush=True)


def scaling():
    MODELS["M/M/1"].simulate(customers=1000)
    for customers in (10**4, 10**6, 10**7, 10**8):
        seconds, _ = timed(with_qlib, "M/M/1", customers)
        megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
        print(f"M/M/1 {customers:>11,} customers {seconds:7.3f} s, peak memory {megabytes:.0f} MB", flush=True)
    MODELS["M/G/1-PS"].simulate(customers=1000)
    for size in (10, 1000, 100_000):
        many = MMc(arrival_rate=0.8 * size, service_rate=1, servers=size)
        shared = MG1PS(arrival_rate=2, service=Gamma(0.5, 0.5), capacity=size)
        costs = [timed(model.simulate, customers=2_000_000, seed=1)[0] * 500 for model in (many, shared)]
        print(f"about {size:>7,} present: M/M/c {costs[0]:.0f} ns a customer, PS {costs[1]:.0f} ns", flush=True)


def coverage(runs=500, customers=100_000):
    measures = {
        "wait.mean()": lambda source: source.wait.mean(),
        "number.mean()": lambda source: source.number.mean(),
        "wait.sf(2)": lambda source: source.wait.sf(2),
        "sojourn.ppf(0.9)": lambda source: source.sojourn.ppf(0.9),
        "utilization": lambda source: source.utilization,
    }
    for load in (0.5, 0.9):
        model = MM1(arrival_rate=load, service_rate=1)
        many = replicate(model, runs=runs, customers=customers, seed=1)
        shares = {name: np.mean([of(run).covers(of(model)) for run in many]) for name, of in measures.items()}
        flagged = sum(bool(run.flags) for run in many)
        print(f"load {load}:", *(f"{name} {share:.1%}," for name, share in shares.items()), f"{flagged} flagged")


if __name__ == "__main__":
    warnings.simplefilter("ignore", SimulationWarning)
    {"speed": speed, "scaling": scaling, "coverage": coverage}[sys.argv[1] if sys.argv[1:] else "speed"]()
