import numpy as np
import pytest
from numpy.testing import assert_allclose

from qlib.probability.count_sums import geometric_sum_of_counts
from qlib.probability.counts import PoissonCount, TabulatedCount
from qlib.probability.tables import as_table, divided_up, preceded, settled_geometric_sum

STEPS = [TabulatedCount(np.ones(7)), TabulatedCount(np.array([5.0, 2, 1]), 0.8), TabulatedCount(np.ones(1))]
N = np.arange(400)


@pytest.mark.parametrize("step", STEPS)
@pytest.mark.parametrize("again", [0.05, 0.9])
def test_the_geometric_tail_continues_the_recursion(step, again):
    unsettled = geometric_sum_of_counts(again, preceded(np.zeros(1), 1, step), start=step)
    assert_allclose(settled_geometric_sum(step, again).pmf(N[:150]), unsettled.pmf(N[:150]), rtol=1e-9)


@pytest.mark.parametrize("table", STEPS)
@pytest.mark.parametrize("size", [1, 2, 5])
def test_dividing_rounds_up(table, size):
    assert_allclose(divided_up(table, size).sf(N), table.sf(size * N), rtol=1e-11)


def test_any_count_becomes_a_table():
    assert as_table(PoissonCount(3.0)).var() == pytest.approx(3, rel=1e-12)
