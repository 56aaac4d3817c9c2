import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from qlib import FiniteTandem, Gamma, Jackson, SimulationWarning, UnstableError, compare, tandem
from qlib.models.open_networks.projection import ProjectedChain
from qlib.models.open_networks.sojourn import _best_chain
from qlib.models.tagged import TaggedTime
from tests.simulation.support import Chain, agrees

LOOP = Jackson(arrival_rates=[1, 0], service_rates=[4, 2], routing=[[0, 0.5], [1, 0]])


def test_flows_and_product_form():
    assert LOOP.flows == pytest.approx([2, 1])
    assert LOOP.joint_pmf([1, 2]) == pytest.approx(0.5**5)
    assert LOOP.number.pmf(3) == pytest.approx(4 * 0.5**5)


def test_every_compared_measure_agrees():
    table = compare(LOOP, customers=200_000, seed=1)
    assert {"sojourn", "wait", "stations[1].utilization", "stations[0].wait"} <= set(table)
    for row in table.values():
        agrees(row.simulated, row.exact)
    agrees(table.run.joint_pmf([1, 2]), LOOP.joint_pmf([1, 2]))


def test_an_overloaded_station_is_named():
    overloaded = LOOP.replace(service_rates=[4, 0.8])
    assert overloaded.loads == pytest.approx([0.5, 1.25])
    with pytest.raises(UnstableError, match=r"station 1 is 1\.25"):
        overloaded.stations[0].number.mean()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"routing": [[0, 1], [1, 0]]}, "no way out from station 0"),
        ({"routing": [[0.6, 0.6], [0, 0]]}, r"row 0 sums to 1\.2"),
        ({"arrival_rates": [1]}, "arrival_rates must have 2 entries"),
        ({"arrival_rates": [0, 0]}, "arrival_rates must hold a rate above 0"),
        ({"servers": [1, 1.5]}, "servers must"),
    ],
)
def test_bad_arguments(change, message):
    with pytest.raises(ValueError, match=message):
        LOOP.replace(**change)


def test_every_overloaded_station_is_named_and_the_network_still_runs():
    overloaded = LOOP.replace(service_rates=[2, 0.8])
    with pytest.raises(UnstableError, match=r"station 0 is 1 and of station 1 is 1\.25"):
        overloaded.sojourn.mean()
    assert overloaded.bottleneck == 1
    assert "No measures" in overloaded._repr_html_()
    with pytest.warns(SimulationWarning, match="overloaded"):
        assert overloaded.simulate(horizon=500, seed=1).number.mean() > 10


def test_a_station_that_nobody_visits_changes_nothing():
    spare = Jackson(arrival_rates=[1, 0, 0], service_rates=[4, 2, 1], routing=[[0, 0.5, 0], [1, 0, 0], [0, 0, 1]])
    assert spare.visits == pytest.approx([2, 1, 0])
    assert spare.sojourn.sf(2) == pytest.approx(LOOP.sojourn.sf(2))
    assert [spare.joint_pmf(state) for state in ([1, 2, 1], [-1, 0, 0], [0.5, 0, 0])] == [0, 0, 0]


def test_a_station_on_a_loop_does_not_pass_for_mm1_in_time():
    for ask in (lambda station: station.busy_period, lambda s: s.idle_period, lambda s: s.transient(1)):
        with pytest.raises(NotImplementedError, match=r"simulate\(\)"):
            ask(LOOP.stations[0])
    assert tandem(arrival_rate=1, service_rates=[2, 3]).stations[1].busy_period.mean() == pytest.approx(0.5)


TREE = [[0, 0.3, 0.5], [0, 0, 0], [0, 0, 0]]
MERGE = [[0, 0, 1], [0, 0, 0.5], [0, 0, 0]]


@pytest.mark.parametrize(
    "model",
    [
        Jackson(arrival_rates=[1], service_rates=[5], routing=[[0.7]]),
        tandem(arrival_rate=1, service_rates=[2, 6, 3], servers=[2, 1, 2]),
        tandem(arrival_rate=1, service_rates=[3, 2, 5], servers=[math.inf, 2, 1]),
        Jackson(arrival_rates=[1, 0.3, 0], service_rates=[2, 4, 3], routing=TREE, servers=[2, 1, 1]),
        Jackson(arrival_rates=[0.5, 1, 0], service_rates=[4, 2, 6], routing=MERGE, servers=[1, 2, 1]),
    ],
)
def test_the_shortcuts_agree_with_the_best_chain(model):
    law, t = model.sojourn, np.array([0, 0.1, 1, 3, 8])
    tagged = TaggedTime("it", law.mean(), lambda: _best_chain(model._visited))
    assert not isinstance(law, TaggedTime)
    assert_allclose(tagged.sf(t), law.sf(t), atol=1e-8)
    assert_allclose([tagged.var(), tagged.moment(3), tagged.lst(1)], [law.var(), law.moment(3), law.lst(1)], rtol=1e-7)


@pytest.mark.parametrize("middle", [2, math.inf])
def test_several_servers_between_two_lines_allow_overtaking(middle):
    line = tandem(arrival_rate=1, service_rates=[4, 4, 4], servers=[1, middle, 1])
    assert line.sojourn.var() > (1 + 1e-4) * sum(station.sojourn.var() for station in line.stations)


@pytest.mark.parametrize("seed", range(3))
def test_the_tagged_chain_obeys_littles_law(seed):
    rng = np.random.default_rng(seed)
    model = Jackson(
        arrival_rates=rng.random(2),
        service_rates=[1, 1],
        routing=rng.random((2, 2)) * 0.4,
        servers=rng.integers(1, 4, 2),
    )
    model = model.replace(arrival_rates=model.arrival_rates * 0.4 / model.load)
    law = model.sojourn
    assert law._stages.mean() / law._rate == pytest.approx(model.number.mean() / model.throughput, rel=1e-8)


@pytest.mark.parametrize(("load", "again"), [(1e-6, 0.3), (0.999, 0.5), (0.6, 0.98)])
def test_the_variance_with_feedback_is_that_of_takacs(load, again):
    model = Jackson(arrival_rates=[load * (1 - again)], service_rates=[1], routing=[[again]])
    mean = 1 / ((1 - again) * (1 - load))
    assert model.sojourn.var() == pytest.approx(mean**2 * (1 + again + again * load) / (1 + again - again * load))


def test_a_long_line_of_equal_stations_is_erlang_in_its_far_tail():
    line = tandem(arrival_rate=0.999, service_rates=[1] * 40)
    assert line.sojourn.sf(2e5) == pytest.approx(Gamma(40, 0.001).sf(2e5), rel=1e-8, abs=0)
    assert line.number.mean() == pytest.approx(40 * 999)


def projected_sojourn(model, fineness):
    part = model._visited
    chain = ProjectedChain(part.stations, part.arrival_rates, part.routing, part.servers, fineness)
    return TaggedTime("the sojourn", math.nan, lambda: chain)


@pytest.mark.parametrize(
    "model",
    [
        Jackson(arrival_rates=[1], service_rates=[2.2], routing=[[0.5]]),
        Jackson(arrival_rates=[1, 0.1], service_rates=[2, 3], routing=[[0.2, 0.6], [0.5, 0.1]], servers=[2, 1]),
        Jackson(arrival_rates=[1, 0], service_rates=[3, 1], routing=[[0, 0.5], [1, 0]], servers=[1, math.inf]),
        tandem(arrival_rate=0.8, service_rates=[1, 1.1, 1.2]),
    ],
)
def test_the_projected_chain_matches_the_exact_methods(model):
    t = model.sojourn.mean() * np.array([0.1, 1, 3])
    assert_allclose(projected_sojourn(model, 6).sf(t), model.sojourn.sf(t), atol=2e-6)
    assert_allclose(projected_sojourn(model, 4).sf(t), model.sojourn.sf(t), atol=3e-5)


def test_three_busy_stations_with_overtaking():
    routing = [[0, 1, 0], [0, 0, 0.4], [0, 1, 0]]
    clinic = Jackson(arrival_rates=[6, 0, 0], service_rates=[10, 3, 5], routing=routing, servers=[1, 4, 1])
    agrees(clinic.simulate(customers=300_000, seed=1).sojourn.sf(4), clinic.sojourn.sf(4))
    assert clinic.sojourn.cdf(1) + clinic.sojourn.sf(1) == pytest.approx(1)
    rough = projected_sojourn(clinic, 2)
    assert rough._stages.mean() / rough._rate == pytest.approx(clinic.sojourn.mean(), rel=1e-6)


def test_a_chain_that_is_too_large_leaves_the_mean():
    heavy = LOOP.replace(arrival_rates=[1.98, 0])
    assert heavy.sojourn.mean() == pytest.approx(100)
    with pytest.raises(ValueError, match=r"2,000,000 states; estimate it with simulate\(\)"):
        heavy.sojourn.sf(1)


def test_blocking_against_a_chain_written_by_hand():
    def moves(state):
        """``second`` is 3 when station 1 is full and blocks station 0, whose customer then counts in neither."""
        first, second = state
        yield (first + 1, second), 1.0 * (first < 150)
        yield (first - 1, second + 1), 2.0 * (first > 0 and second < 3)
        yield (first, second - 1), 1.6 * (second > 0)

    chain = Chain((0, 0), moves)
    line = FiniteTandem(arrival_rate=1, service_rates=[2, 1.6], capacities=[math.inf, 2])
    assert line.stations[0].blocked_probability == pytest.approx(chain.mean(lambda _, second: second == 3))
    assert line.joint_pmf([4, 2]) == pytest.approx(chain.mean(lambda *state: state in ((4, 2), (3, 3))))
    totals = [chain.mean(lambda first, second, n=n: first + second == n) for n in range(6)]
    assert line.number.pmf(range(6)) == pytest.approx(totals)
    assert line.joint_pmf([0, 3]) == 0


@pytest.mark.parametrize(("stations", "rate"), [(2, 2 / 3), (3, 22 / 39)])
def test_the_capacity_of_a_line_without_buffers(stations, rate):
    line = FiniteTandem(arrival_rate=0.7, service_rates=[1] * stations, capacities=[math.inf] + [1] * (stations - 1))
    assert line.saturation_rate == pytest.approx(rate)
    with pytest.raises(UnstableError, match=f"pass on only {rate:.6g}"):
        line.number.mean()
    assert "<img" in line._repr_html_()


def test_a_tiny_loss_keeps_its_digits():
    line = FiniteTandem(arrival_rate=1e-3, service_rates=[1, 1], capacities=[12, 30], when_full="loss")
    assert line.loss_probability == pytest.approx(0.999e-36, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"capacities": [2, math.inf]}, "capacities must be finite after the first"),
        ({"capacities": [2, 0]}, "capacities must be a list of whole numbers"),
        ({"capacities": [2]}, "capacities must have 2 entries"),
        ({"when_full": "wait"}, "when_full must be one of"),
        ({"capacities": [10**6, 10**6]}, "limit of 300,000 states"),
    ],
)
def test_bad_buffers(change, message):
    with pytest.raises(ValueError, match=message):
        FiniteTandem(arrival_rate=1, service_rates=[2, 2], capacities=[2, 2]).replace(**change).number.mean()
