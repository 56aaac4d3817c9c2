import pytest

from qlib import Jackson, UnstableError, compare
from tests.simulation.support import agrees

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
