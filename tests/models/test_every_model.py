"""What must hold for every model. Select one chapter with ``-k``, by the name of its module in ``cases/``."""

import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from qlib import Count, Time
from qlib.models.base import Queue
from qlib.models.means import MeanOnly
from tests.models.table import STANDARD, measure, rows

CASES = rows("CASES")
every_case = pytest.mark.parametrize("case", CASES)
LEVELS = np.array([0.2, 0.6, 0.95])
HALF_WIDTHS = 2.5  # about five standard errors, since the suite makes thousands of comparisons


def probes(law):
    """Points across the bulk of a law, clear of its atoms, where rounding decides on which side a point falls."""
    start = law.cdf(0) if isinstance(law, Time) else 0
    points = law.ppf(np.minimum(start + LEVELS * (1 - law._defect - start), 1))
    return points if isinstance(law, Count) else points * 1.0137


def assert_same_law(found, expected, stretch=1.0):
    if isinstance(found, MeanOnly) or isinstance(expected, MeanOnly):
        assert found.mean() / stretch == pytest.approx(expected.mean(), rel=1e-7)
        return
    points = probes(expected)
    assert_allclose(found.sf(points * stretch), expected.sf(points), atol=2e-7)
    assert_allclose([found.mean() / stretch, found.std() / stretch], [expected.mean(), expected.std()], 1e-6, 1e-12)


def check_count(count):
    last = min(count.isf(count._defect + 1e-4), count.ppf(0.5 * (1 - count._defect)) + 2000)
    n = np.arange(last + 1)
    masses = count.pmf(n)
    assert_allclose(np.cumsum(masses) + count.sf(n), 1, atol=1e-8)
    assert_allclose(count.cdf(n) + count.sf(n), 1, atol=1e-8)
    assert count.pgf(0.5) == pytest.approx(count.pmf(np.arange(50)) @ 0.5 ** np.arange(50), abs=1e-8)
    if count.sf(last) < 1e-4 and math.isfinite(count.moment(2)):
        # What lies beyond the last count is bounded by Cauchy and Schwarz, and is about last * sf in a light tail.
        missing = count.mean() - masses @ n
        assert (last + 1) * count.sf(last) - 1e-8 * (1 + last) <= missing
        assert missing <= math.sqrt(count.moment(2) * count.sf(last)) + 1e-8 * (1 + last)


def check_time(time):
    t = probes(time)
    assert_allclose(time.cdf(t) + time.sf(t), 1, atol=1e-8)
    assert time.sf(0) + time.atoms().get(0, 0) == pytest.approx(1, abs=1e-8)
    if not t.any():
        assert time.mean() == 0
        return
    x = t[abs(time._kinks[:, None] - t).min(axis=0) > 1e-3 * t]  # a difference across a kink is no slope
    assert_allclose(time.pdf(x), (time.sf(x * (1 - 1e-3)) - time.sf(x * (1 + 1e-3))) / (2e-3 * x), 0.02, 1e-4 / t[0])
    # sf falls, so sums over the two ends of each step enclose its integrals.
    grid = np.append(0, np.geomspace(t[0] / 30, 12 * t[-1], 90))
    tails, s = time.sf(grid), 1 / t[-1]
    assert (np.diff(tails) <= 1e-8).all()
    discount = -np.diff(np.exp(-s * grid))
    assert discount @ tails[1:] - 1e-7 <= 1 - time.lst(s) <= discount @ tails[:-1] + 1e-5
    assert np.diff(grid) @ tails[1:] <= time.mean() * (1 + 1e-6)
    if math.isfinite(time.var()):
        assert time.mean() <= np.diff(grid) @ tails[:-1] + math.sqrt(time.moment(2) * (tails[-1] + 1e-9))


@every_case
def test_each_measure_is_a_consistent_law(case, subtests):
    for path in case.paths:
        with subtests.test(path):
            value = measure(case.model, path)
            if path in case.means:
                assert value.mean() >= 0
                with pytest.raises(NotImplementedError, match=r"simulate\(\)"):
                    value.sf(1)
            elif isinstance(value, Count):
                check_count(value)
            elif isinstance(value, Time):
                check_time(value)
            else:
                assert type(value) is float
                assert 0 <= value <= (1 if path.endswith(("probability", "utilization")) else math.inf)
    for path in case.lacks:
        with pytest.raises(NotImplementedError, match=r"simulate\(\)"):
            measure(case.model, path)


@pytest.mark.parametrize("case", [row for row in CASES if {"number", "sojourn"} <= set(row.values[0].paths)])
def test_littles_law(case):
    model = case.model
    rate = case.entering(model) if case.entering else model.throughput
    for count, time in (("number", "sojourn"), ("queue", "wait")):
        if {count, time} <= set(case.paths):
            assert measure(model, count).mean() == pytest.approx(rate * measure(model, time).mean(), rel=1e-7)


@every_case
@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_the_unit_of_time_does_not_matter(case, factor, subtests):
    scaled = case.build(factor)
    for path in case.paths:
        with subtests.test(path):
            found, expected = measure(scaled, path), measure(case.model, path)
            if isinstance(expected, Count | Time):
                assert_same_law(found, expected, 1 / factor if isinstance(expected, Time) else 1)
            else:
                power = (path.endswith("throughput") or path in case.rates) - (path in case.durations)
                assert found / factor**power == pytest.approx(expected, rel=1e-7)


@pytest.mark.filterwarnings("ignore::qlib.SimulationWarning")
@pytest.mark.parametrize("case", [row for row in CASES if row.values[0].customers])
def test_simulation_agrees(case, subtests):
    def assert_near(estimate, exact):
        assert abs(estimate - exact) <= HALF_WIDTHS * max(estimate.high - estimate, estimate - estimate.low) + 1e-9

    run = case.model.simulate(customers=case.customers, seed=1)
    for path in case.paths:
        if (path.endswith("load") and not path.endswith("workload")) or path in case.unsimulated:
            continue
        with subtests.test(path):
            exact, simulated = measure(case.model, path), measure(run, path)
            if not isinstance(exact, Count | Time):
                assert_near(simulated, exact)
                continue
            if path in case.means:
                assert_near(simulated.mean(), exact.mean())
                continue
            if math.isfinite(exact.moment(3)):
                assert_near(simulated.mean(), exact.mean())
            for point in probes(exact):
                assert_near(simulated.sf(point), exact.sf(point))


@pytest.mark.parametrize("reduction", rows("REDUCTIONS"))
def test_reduces_to_a_simpler_model(reduction, subtests):
    general, simple = reduction.general(), reduction.simple()
    compared = 0
    for path in reduction.paths or STANDARD:
        try:
            found, expected = measure(general, path), measure(simple, path)
        except NotImplementedError:
            if reduction.paths:
                raise
            continue
        compared += 1
        with subtests.test(path):
            if isinstance(expected, Count | Time):
                assert_same_law(found, expected)
            else:
                assert_allclose(found, expected, rtol=1e-7, atol=1e-14)
    assert compared


@every_case
def test_is_an_immutable_value_that_refuses_nonsense(case):
    model = case.model
    assert pickle.loads(pickle.dumps(model)) == model.replace() == model
    for name, value in model._arguments().items():
        with pytest.raises(AttributeError):
            setattr(model, name, value)
        if isinstance(value, int | float | Time | Count) and not isinstance(value, bool):
            for nonsense in (math.nan, math.inf, "1", *([] if name == "drift" else [-1])):
                with pytest.raises(ValueError, match=name):
                    model.replace(**{name: nonsense})
    with pytest.raises(TypeError):
        type(model)(*model._arguments().values())


@pytest.mark.parametrize("case", {type(row.values[0].model): row for row in CASES}.values())
def test_shows_a_diagram_and_a_table(case):
    page = case.model._repr_html_()
    assert "<table" in page
    assert "nan<" not in page
    assert "<img" in page or not isinstance(case.model, Queue)
