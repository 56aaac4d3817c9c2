"""The exercises of chapter 9."""

import math
from typing import Any

import numpy as np

from ..models.birth_death import MM1
from ..models.open_networks.finite import FiniteTandem
from ..models.open_networks.jackson import Jackson, tandem
from . import Exercise, Mistake

Inputs = dict[str, Any]


def _traffic(rng: np.random.Generator) -> Inputs:
    size = int(rng.integers(2, 5))
    routing = rng.uniform(0.05, 0.9 / size, (size, size)) * (1 - np.eye(size)) + 0.1 * np.eye(size, k=1)
    return {"arrival_rates": rng.uniform(0.5, 4, size).round(1).tolist(), "routing": routing.round(2).tolist()}


def _flows(arrival_rates: Any, routing: Any) -> np.ndarray:
    return Jackson(arrival_rates=arrival_rates, service_rates=np.ones(len(routing)), routing=routing).flows


FLOWS = Exercise(
    "09_flows",
    draw=_traffic,
    edges=[
        {"arrival_rates": [1.0], "routing": [[0.75]]},
        {"arrival_rates": [6.0, 0.0, 0.0], "routing": [[0, 1, 0], [0, 0, 0.4], [0, 1, 0]]},
    ],
    reference=_flows,
    mistakes=[
        Mistake(
            lambda arrival_rates, routing: np.linalg.solve(np.eye(len(routing)) - routing, arrival_rates),
            "This sends the customers against the arrows. The flows into a station are in a column of `routing`.",
        ),
        Mistake(
            lambda arrival_rates, routing: arrival_rates + np.dot(arrival_rates, routing),
            "This follows each customer for one move only. Those who were passed on get passed on again.",
        ),
        Mistake(
            lambda arrival_rates, routing: _flows(arrival_rates, routing) / sum(arrival_rates),
            "These are visits per customer. The question asks for arrivals per unit time.",
        ),
    ],
    from_scratch=True,
)


def _single_servers(rng: np.random.Generator) -> Inputs:
    traffic = _traffic(rng)
    flows = _flows(**traffic)
    rates = (flows / rng.uniform(0.4, 0.85, len(flows))).round(2).tolist()
    return {"arrival_rates": traffic["arrival_rates"], "service_rates": rates, "routing": traffic["routing"]}


MEAN_SOJOURN = Exercise(
    "09_mean_sojourn",
    draw=_single_servers,
    edges=[{"arrival_rates": [1.0, 0.0], "service_rates": [4.0, 2.5], "routing": [[0, 0.5], [1, 0]]}],
    reference=lambda **inputs: Jackson(**inputs).sojourn.mean(),
    mistakes=[
        Mistake(
            lambda **inputs: sum(station.sojourn.mean() for station in Jackson(**inputs).stations),
            "This is the time for one visit to every station. Some are visited more often than that, and some less.",
        ),
        Mistake(
            lambda **inputs: Jackson(**inputs).number.mean() / Jackson(**inputs).flows.sum(),
            "This is the mean time of one visit. In Little's law for the whole network, a customer enters only once.",
        ),
        Mistake(lambda **inputs: Jackson(**inputs).wait.mean(), "This leaves out the time spent in service."),
    ],
    from_scratch=True,
)


def _total(load: float, stations: int, total: int) -> float:
    return tandem(arrival_rate=load, service_rates=[1] * stations).number.pmf(total)


TOTAL_PROBABILITY = Exercise(
    "09_total_probability",
    draw=lambda rng: {
        "load": round(rng.uniform(0.3, 0.8), 2),
        "stations": int(rng.integers(2, 6)),
        "total": int(rng.integers(2, 10)),
    },
    edges=[{"load": 0.5, "stations": 1, "total": 3}, {"load": 0.6, "stations": 4, "total": 0}],
    reference=_total,
    mistakes=[
        Mistake(
            lambda load, stations, total: (1 - load) ** stations * load**total,
            "This is the probability of one particular way to spread the customers over the stations.",
        ),
        Mistake(
            lambda load, stations, total: _total(load, stations + 1, total) / (1 - load),
            "This counts the arrangements over one station too many. How many dividers make that many groups?",
        ),
        Mistake(
            lambda load, stations, total: ((1 - load) * load**total) ** stations,
            "This is the probability that every station holds that many, and not all of them together.",
        ),
    ],
    from_scratch=True,
)


def _workshop(rng: np.random.Generator) -> Inputs:
    size = int(rng.integers(2, 5))
    return {
        "service_rates": rng.uniform(5, 9, size).round(1).tolist(),
        "rework": rng.uniform(0.05, 0.6, size).round(2).tolist(),
    }


def _largest_input(service_rates: Any, rework: list[float]) -> float:
    size = len(rework)
    routing = np.diag(rework) + np.diag(1 - np.array(rework[:-1]), k=1)
    return 1 / Jackson(arrival_rates=np.eye(size)[0], service_rates=service_rates, routing=routing).load


LARGEST_INPUT = Exercise(
    "09_largest_input",
    draw=_workshop,
    edges=[{"service_rates": [4.0], "rework": [0.5]}, {"service_rates": [5.0, 8.0], "rework": [0.0, 0.5]}],
    reference=_largest_input,
    mistakes=[
        Mistake(
            lambda service_rates, rework: min(np.divide(service_rates, np.add(1, rework))),
            "This allows each part one repeat at most. A repeated operation can fail again.",
        ),
        Mistake(lambda service_rates, rework: min(service_rates), "Repeats use up a machine's time too."),
        Mistake(
            lambda service_rates, rework: min(service_rates) * (1 - rework[np.argmin(service_rates)]),
            "This looks only at the slowest machine. A faster one with more rework can fill up first.",
        ),
    ],
    from_scratch=True,
)


def _line_rate(first_rate: float, second_rate: float, capacity: int) -> float:
    rates, capacities = np.array([first_rate, second_rate]), np.array([math.inf, capacity])
    line = FiniteTandem(arrival_rate=1, service_rates=rates, capacities=capacities)
    return line.saturation_rate


LINE_RATE = Exercise(
    "09_line_rate",
    draw=lambda rng: {
        "first_rate": round(rng.uniform(2, 5), 1),
        "second_rate": round(rng.uniform(2, 5), 1),
        "capacity": int(rng.integers(1, 6)),
    },
    edges=[{"first_rate": 1.0, "second_rate": 1.0, "capacity": 1}],
    reference=_line_rate,
    mistakes=[
        Mistake(
            lambda first_rate, second_rate, capacity: min(first_rate, second_rate),
            "The slower machine reaches that rate only if it is never blocked and never short of parts.",
        ),
        Mistake(
            lambda first_rate, second_rate, capacity: (
                MM1(arrival_rate=first_rate, service_rate=second_rate, capacity=capacity).throughput
            ),
            "This stops the first machine as soon as the second station is full. It can still finish one more part.",
        ),
        Mistake(
            lambda capacity, **rates: _line_rate(capacity=capacity + 1, **rates),
            "This has one place too many: `capacity` already counts the part on the second machine.",
        ),
    ],
    from_scratch=True,
)


def _clinic(rng: np.random.Generator) -> Inputs:
    inputs = _single_servers(rng)
    servers = rng.choice([1, 1, 2, 4, 8], len(inputs["routing"]))
    return inputs | {
        "service_rates": (inputs["service_rates"] / servers).round(3).tolist(),
        "servers": servers.tolist(),
    }


def _best_hire(**inputs: Any) -> int:
    clinic = Jackson(**inputs)
    hires = np.eye(len(clinic.flows)) + inputs["servers"]
    return int(np.argmin([clinic.replace(servers=servers).sojourn.mean() for servers in hires]))


BEST_HIRE = Exercise(
    "09_best_hire",
    draw=_clinic,
    edges=[
        {"arrival_rates": [6.0, 0.0], "service_rates": [0.7, 7.5], "routing": [[0, 1], [0, 0]], "servers": [10, 1]},
        {"arrival_rates": [5.0, 0.0], "service_rates": [6.0, 0.2], "routing": [[0, 0.02], [0, 0]], "servers": [1, 1]},
    ],
    reference=_best_hire,
    mistakes=[
        Mistake(
            lambda **inputs: Jackson(**inputs).bottleneck,
            "This is the station with the highest load. But a large team copes with a high load, and gains little.",
        ),
        Mistake(
            lambda **inputs: int(np.argmax([station.wait.mean() for station in Jackson(**inputs).stations])),
            "This is the longest wait per visit. It matters little if few patients go there.",
        ),
    ],
)
