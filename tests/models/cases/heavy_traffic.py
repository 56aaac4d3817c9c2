from qlib import MM1, Deterministic, Diffusion, Erlang, Exponential, HeavyTraffic, HyperExponential
from tests.models.table import STANDARD, Case, Reduction

_FLOATS = ("load", "utilization", "throughput", "loss_probability")


def _all_but(*offered):
    return tuple(name for name in STANDARD if name not in (*_FLOATS, *offered))


def _variable(r):
    return HyperExponential([0.8, 0.2], [2 * r, r / 3])


def _diffusion(method, servers, load, service):
    work = ("workload", "busy_period") if servers == 1 else ()
    return Case(
        f"{method} diffusion, {servers} servers at load {load}",
        lambda r: Diffusion(
            interarrival=Erlang(2, 2 * load * servers * r), service=service(r), servers=servers, method=method
        ),
        lacks=_all_but("number", "queue", *work),
        extra=("variance",),
        rates=("variance",),
        customers=0,
    )


CASES = [
    Case(
        "HeavyTraffic",
        lambda r: HeavyTraffic(interarrival=Erlang(2, 5.94 * r), service=_variable(r), servers=3),
        lacks=_all_but("wait", "sojourn", "delay_probability"),
        customers=0,
    ),
    _diffusion("reflecting", 1, 0.99, _variable),
    _diffusion("kobayashi", 1, 0.8, lambda r: Deterministic(1 / r)),
    _diffusion("state_dependent", 300, 0.95, _variable),
    _diffusion("state_dependent", 3, 0.99, lambda r: Deterministic(1 / r)),
    _diffusion("return", 5, 0.8, _variable),
]

REDUCTIONS = [
    Reduction(
        "Gelenbe's diffusion keeps some exact values of M/M/1",
        lambda: Diffusion(interarrival=Exponential(0.8), service=Exponential(1), method="return"),
        lambda: MM1(arrival_rate=0.8, service_rate=1),
        ("utilization", "number.pmf(0)", "workload.mean()", "busy_period.mean()"),
    )
]
