"""A queue that hands its measures to whichever solution suits its arguments."""

from functools import cached_property
from typing import Any

from .base import Queue


def _forwarded(measure: str, *, in_equilibrium: bool = True) -> Any:
    def read(queue: "Forwarding") -> Any:
        if in_equilibrium:
            queue._require_equilibrium()
        if not hasattr(type(queue._solution), measure):
            raise queue._no_method(measure)
        return getattr(queue._solution, measure)

    read.__doc__ = getattr(Queue, measure).__doc__
    return property(read)


class Forwarding(Queue):
    """Each measure is the attribute of that name of ``_solution``. One that it lacks has no method."""

    @cached_property
    def _solution(self) -> Any:
        raise NotImplementedError

    utilization = _forwarded("utilization")
    throughput = _forwarded("throughput")
    number = _forwarded("number")
    queue = _forwarded("queue")
    number_at_arrival = _forwarded("number_at_arrival")
    number_at_departure = _forwarded("number_at_departure")
    wait = _forwarded("wait")
    sojourn = _forwarded("sojourn")
    workload = _forwarded("workload")
    busy_period = _forwarded("busy_period", in_equilibrium=False)
    idle_period = _forwarded("idle_period", in_equilibrium=False)
