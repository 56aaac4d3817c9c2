import math

import pytest

from qlib import Deterministic, Gamma, MGc, Pareto, UnstableError, compare


def test_one_server_has_exact_means():
    model = MGc(arrival_rate=0.5, service=Deterministic(1), servers=1)
    assert [law.mean() for law in (model.wait, model.sojourn, model.queue, model.number)] == [0.5, 1.5, 0.25, 0.75]
    assert model.replace(service=Pareto(1.5, 0.1)).wait.mean() == math.inf
    for ask in (model.wait.var, lambda: model.wait.sf(1), lambda: model.number.pmf(1), lambda: model.wait.ppf(0.9)):
        with pytest.raises(NotImplementedError, match=r"simulate\(\)"):
            ask()
    with pytest.raises(UnstableError):
        model.replace(arrival_rate=1).wait.mean()


def test_several_servers_compare_what_is_known():
    table = compare(MGc(arrival_rate=3.2, service=Gamma(0.5, 0.5), servers=4), customers=100_000, seed=1)
    assert {name: row.exact for name, row in table.items()} == pytest.approx({"utilization": 0.8, "throughput": 3.2})
    assert all(abs(row.exact - row.simulated) < 2 * row.simulated.half_width for row in table.values())


def test_a_finite_waiting_room_is_refused():
    with pytest.raises(ValueError, match="capacity must be None, or 2"):
        MGc(arrival_rate=1, service=Deterministic(1), servers=2, capacity=3)
