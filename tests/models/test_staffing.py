import numpy as np
import pytest

from qlib import ErlangA, MMc, staff


def level_reached(servers, offered, within, patience):
    if not patience:
        return MMc(arrival_rate=offered, service_rate=1, servers=servers).wait.cdf(within) if servers > offered else 0
    wait = ErlangA(arrival_rate=offered, service_rate=1, servers=servers, patience_rate=patience).wait
    t = np.linspace(0, within, 201)
    return wait.cdf(within) - patience * np.trapezoid(wait.sf(t), t)  # less those who have given up by then


@pytest.mark.parametrize("patience", [None, 0.01, 1, 40])
@pytest.mark.parametrize(("within", "level"), [(0.1, 0.8), (0, 0.5), (0.02, 0.999)])
@pytest.mark.parametrize("offered", [0.3, 10, 437.5])
def test_it_is_the_true_minimum(offered, within, level, patience):
    servers = staff(
        arrival_rate=2 * offered,
        service_rate=2,
        within=within / 2,
        level=level,
        patience_rate=patience and 2 * patience,
    )
    assert level_reached(servers, offered, within, patience) >= level
    assert servers == 1 or level_reached(servers - 1, offered, within, patience) < level


@pytest.mark.parametrize("patience", [None, 0.5])
def test_a_hundred_thousand_servers(patience):
    servers = staff(arrival_rate=99_000, service_rate=1, within=0.001, level=0.8, patience_rate=patience)
    assert level_reached(servers - 1, 99_000, 0.001, patience) < 0.8 <= level_reached(servers, 99_000, 0.001, patience)


def test_impatience_can_meet_a_low_target_with_fewer_servers_than_the_load():
    assert staff(arrival_rate=1000, service_rate=1, within=5, level=0.6, patience_rate=1) in (600, 601)


def test_an_array_of_rates_gives_an_array():
    plan = staff(arrival_rate=[[0, 100 / 30]], service_rate=1 / 3, within=1 / 3, level=0.8)
    assert plan.tolist() == [[0, 14]]


@pytest.mark.parametrize(
    "changes", [{"level": 1}, {"level": 80}, {"within": -1}, {"arrival_rate": [1, np.nan]}, {"arrival_rate": 1e12}]
)
def test_bad_targets_are_refused(changes):
    with pytest.raises(ValueError, match=next(iter(changes))):
        staff(**{"arrival_rate": 5, "service_rate": 1, "within": 0.1, "level": 0.8} | changes)
