"""The rules of a run: ties, the horizon, a backlog, warm-up, seeds, flags, bad arguments and displays."""

import io
import math
import os
import pickle
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import qlib
from qlib import MM1, Deterministic, Estimate, Exponential, MMc, Pareto, SimulationWarning, UnstableError, compare
from qlib.simulation import notices
from qlib.simulation.run import simulate
from qlib.simulation.systems import Environment, Station, Trace, Vacation

pytestmark = pytest.mark.filterwarnings("ignore::qlib.SimulationWarning")
every_loop = pytest.mark.parametrize("discipline", ["fifo", "lifo", "ps"])
COUNTER = MM1(arrival_rate=0.5, service_rate=1)


def clockwork(gap, service, **features):
    return Station(arrivals=Deterministic(gap), service=Deterministic(service), **features)


@every_loop
def test_a_departure_precedes_an_arrival_even_if_rounding_says_otherwise(discipline):
    run = simulate(clockwork(0.1, 0.3, servers=3, capacity=3, discipline=discipline), customers=50_000)
    assert run.loss_probability == 0
    assert run.number_at_arrival.pmf(2) == 1
    assert run.sojourn.cdf(0.3) == 1
    assert run.flags == {}


def test_clockwork_at_full_load_is_not_overloaded():
    assert simulate(clockwork(1, 1), customers=2000).flags == {}


def test_a_service_precedes_an_abandonment_at_the_same_instant():
    system = Station(arrivals=Trace([1, 0, 0]), service=Deterministic(2), patience=Deterministic(2))
    assert simulate(system, customers=3).path.outcome.tolist() == ["served", "served", "abandoned"]


def test_the_horizon_is_included_and_leaves_customers_unfinished():
    run = simulate(clockwork(1, 1.5), horizon=4)
    assert (run.customers, run.duration) == (4, 4)
    assert run.path.start.tolist() == [1, 2.5, 4, math.inf]
    assert run.path.departure.tolist() == [2.5, 4, math.inf, math.inf]
    assert run.path.outcome.tolist() == ["served", "served", "present", "present"]
    assert run.path.number_at([0.5, 2, 4]).tolist() == [0, 2, 2]
    assert (run.wait.mean(), run.throughput) == (0.25, 0.5)
    assert run.number.mean() == pytest.approx(4.5 / 4)


@every_loop
def test_exactly_the_customers_after_the_warmup_are_measured(discipline):
    run = simulate(
        Station(arrivals=Exponential(0.9), service=Exponential(1), discipline=discipline), 500, seed=1, warmup=70
    )
    assert (run.customers, len(run.path)) == (500, 570)
    assert run.sojourn.mean() == pytest.approx(run.path.sojourn[70:].mean())
    assert run.duration == pytest.approx(run.path.arrival[-1] - run.path.arrival[69])


def test_a_warmup_in_time():
    run = simulate(clockwork(1, 0.5), horizon=10, warmup=4, initial=2)
    assert (run.customers, run.duration) == (6, 6)
    assert run.number.mean() == pytest.approx(0.5)


@every_loop
def test_a_backlog_is_present_but_is_no_arrival(discipline):
    run = simulate(clockwork(10, 1, discipline=discipline), horizon=12, initial=3)
    assert run.path.arrival.tolist() == [0, 0, 0, 10]
    assert run.path.departure[:3].max() == pytest.approx(3)
    assert (run.customers, run.path.number[0], run.sojourn.mean()) == (1, 3, 1)


def test_the_first_customer_waits_for_the_setup_or_the_vacation():
    assert simulate(clockwork(10, 1, setup=Deterministic(2)), customers=1).path.start.tolist() == [12]
    assert simulate(clockwork(10, 1, vacation=Vacation(Deterministic(3))), customers=1).path.start.tolist() == [12]


def test_a_backlog_is_loaded_by_the_bulk_rule():
    run = simulate(clockwork(10, 1, min_batch=2, max_batch=3), horizon=5, initial=7)
    assert run.path.departure.tolist() == [1, 1, 1, 2, 2, 2, math.inf]


@pytest.mark.parametrize(
    "features",
    [
        {"threshold": 50, "vacation": Vacation(Exponential(1))},
        {"min_batch": 50, "max_batch": 50},
        {"environment": Environment(holding=[Exponential(1)] * 2, transitions=[[0, 1], [1, 0]], speeds=[0, 0])},
    ],
)
def test_a_run_ends_though_some_can_never_be_served(features):
    assert set(simulate(clockwork(1, 0.1, **features), customers=10).path.outcome) == {"present"}


@pytest.mark.parametrize("features", [{"vacation": Vacation(Exponential(1))}, {"discipline": "ps"}, {}])
def test_a_run_by_count_ends_when_arrivals_do(features):
    run = simulate(Station(arrivals=Trace([1, 1, 1]), service=Exponential(1), **features), customers=100, seed=1)
    assert run.customers == 3
    assert set(run.path.outcome) == {"served"}


@pytest.mark.parametrize("stop", [{"horizon": 5}, {"customers": 100}])
def test_a_run_with_no_arrivals_says_so(stop):
    with pytest.warns(SimulationWarning, match="Nobody arrived"):
        run = MM1(arrival_rate=0, service_rate=1).simulate(**stop)
    assert list(run.flags) == ["no_arrivals"]
    assert "Nobody arrived" in repr(run)
    for ask in (run.wait.mean, lambda: run.wait.ppf(0.5), lambda: run.loss_probability):
        with pytest.raises(ValueError, match="no observation"):
            ask()
    if "horizon" in stop:
        assert run.number.mean() == run.throughput == 0


def test_a_seed_repeats_a_run_and_designs_meet_the_same_customers():
    first = COUNTER.simulate(customers=5000)
    assert COUNTER.simulate(customers=5000, seed=first.seed).wait.mean() == first.wait.mean()
    assert COUNTER.simulate(customers=5000).wait.mean() != first.wait.mean()
    for design in ({"capacity": 2}, {"servers": 2}, {"discipline": "srpt"}, {"patience": Exponential(1)}):
        other = simulate(Station(arrivals=Exponential(0.5), service=Exponential(1), **design), 5000, seed=first.seed)
        assert np.array_equal(other.path.arrival, first.path.arrival)
        assert np.array_equal(other.path.service, first.path.service)


@pytest.mark.parametrize(
    ("system", "customers", "flag"),
    [
        (Station(arrivals=Exponential(0.95), service=Exponential(1)), 5000, "too_short"),
        (Station(arrivals=Exponential(0.5), service=Exponential(1)), 1, "too_short"),
        (Station(arrivals=Exponential(1), service=Exponential(1)), 5000, "overloaded"),
        (clockwork(1, 0.7, vacation=Vacation(Deterministic(1), limit=2)), 5000, "overloaded"),
        (
            clockwork(1, 0.7, environment=Environment(holding=[None], transitions=[[1]], speeds=[0.5])),
            5000,
            "overloaded",
        ),
        (Station(arrivals=Exponential(0.1), service=Pareto(1.5, 1), discipline="ps"), 5000, "infinite_variance"),
        (Station(arrivals=Exponential(0.1), service=Pareto(2.5, 1)), 5000, "infinite_variance"),
        (Station(arrivals=Exponential(1e-9), service=Exponential(1)), 5000, "coarse_clock"),
    ],
)
def test_flags(system, customers, flag):
    with pytest.warns(SimulationWarning) as caught:
        run = simulate(system, customers, seed=1)
    assert run.flags[flag] in [str(warning.message) for warning in caught]
    assert caught[0].filename == __file__


def test_a_sound_run_raises_no_flag_and_prints_nothing(capsys):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert MM1(arrival_rate=2, service_rate=1, capacity=5).simulate(seed=1).flags == {}
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"customers": 0}, "customers must be a whole number, 1 or more, got 0"),
        ({"customers": 2.5}, "customers must"),
        ({"customers": 1e30}, "customers must be at most"),
        ({"horizon": math.inf}, "horizon must"),
        ({"customers": 5, "horizon": 5}, "not both"),
        ({"horizon": 5, "warmup": 5}, "warmup must be a time before the horizon"),
        ({"warmup": 0.1}, "warmup must be a whole number"),
        ({"seed": -1}, "seed must"),
        ({"initial": "3"}, "initial must"),
        ({"initial": 5}, "initial must be at most 4"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        COUNTER.replace(capacity=4).simulate(**options)


def test_estimates_pickle_print_and_index():
    run = pickle.loads(pickle.dumps(COUNTER.simulate(customers=20_000, seed=1)))
    tails = pickle.loads(pickle.dumps(run.wait.sf([[0, 1], [2, 3]])))
    assert tails.shape == tails.low.shape == (2, 2)
    assert (tails[0, 1], tails[0][1].high) == (run.wait.sf(1), pytest.approx(run.wait.sf(1).high))
    assert type(2 * tails) is np.ndarray
    assert np.allclose(tails, np.asarray(tails))
    assert repr(pickle.loads(pickle.dumps(Estimate(1234.56, 1100, 1369)))) == "1235 (95% interval 1100 to 1369)"
    assert f"{Estimate(0.5, 0, 1):.2f}" == "0.50"
    assert run.number.pmf(0.5) == run.wait.cdf(-1) == run.wait.sf(math.inf) == 0 < run.wait.sf(1000).high
    for bad in (lambda: run.wait.ppf(1.5), lambda: run.wait.sf(math.nan), lambda: run.wait.moment(-1)):
        with pytest.raises(ValueError, match="must"):
            bad()
    with pytest.raises(AttributeError, match=r"no measure 'waits'.*wait"):
        _ = run.waits


def test_compare():
    table = compare(MMc(arrival_rate=2, service_rate=1, servers=3, capacity=6), customers=50_000, seed=1)
    assert table["wait"].simulated == table.run.wait.mean()
    assert all(abs(row.exact - row.simulated) < 2 * row.simulated.half_width for row in table.values())
    assert {"number", "wait", "loss_probability"} <= set(table.to_frame().index)
    assert "wait.mean()" in repr(table)
    assert "<table" in table._repr_html_()


def test_compare_leaves_out_what_is_unknown_and_notices_what_is_wrong():
    class Partial:
        simulate, utilization = COUNTER.simulate, 0.6

        @property
        def wait(self):
            raise NotImplementedError

    assert {name: row.agrees for name, row in compare(Partial(), 20_000, seed=1).items()} == {"utilization": False}
    with pytest.raises(UnstableError):
        compare(COUNTER.replace(arrival_rate=2), customers=1000)
    with pytest.raises(ValueError, match="model must"):
        compare(MM1)


def test_plots_show_the_run():
    run = simulate(clockwork(1, 1.5, capacity=2), horizon=8)
    steps = run.path.plot(Figure().subplots(), until=3.5).lines[0]
    assert steps.get_xydata().tolist() == [[0, 0], [1, 1], [2, 2], [2.5, 1], [3, 2], [3.5, 2]]
    legend = run.path.timeline(Figure().subplots()).get_legend()
    assert {text.get_text() for text in legend.get_texts()} == {"waiting", "in service", "lost", "present"}
    run = COUNTER.simulate(seed=1)
    for name, kind in (("number", "pmf"), ("wait", "sf"), ("wait", "pdf")):
        points, values = getattr(run, name).plot(Figure().subplots(), kind=kind).lines[0].get_data()
        assert values == pytest.approx(getattr(getattr(COUNTER, name), kind)(points), abs=0.015)


def test_a_long_run_shows_progress_and_can_be_interrupted(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

        def write(self, text):
            super().write(text)
            if "Simulating" in text:
                raise KeyboardInterrupt

    COUNTER.simulate(customers=10)
    monkeypatch.delenv("QLIB_WIDGETS", raising=False)
    monkeypatch.setattr(sys, "stderr", Terminal())
    COUNTER.simulate(customers=1000)
    assert sys.stderr.getvalue() == ""
    monkeypatch.setattr(notices, "QUIET_SECONDS", 0.05)
    with pytest.raises(KeyboardInterrupt):
        COUNTER.simulate(customers=10**10)
    assert sys.stderr.getvalue().rstrip("\r").split("\r")[-1].isspace()


def test_the_cache_survives_an_unwritable_package_and_notices_an_edited_helper(tmp_path):
    shutil.copytree(Path(qlib.__file__).parent, tmp_path / "qlib", ignore=shutil.ignore_patterns("__pycache__"))
    engines = tmp_path / "qlib/simulation/engines"
    (engines / "__pycache__").touch()  # a file in its place blocks writing, even for root
    (engines / "probe.py").write_text(
        "from .compiling import loop\nfrom .helper import value\n@loop\ndef read(state): return value()"
    )
    script = (
        "from qlib.simulation.engines import core, probe;"
        "print(probe.read(core.record(core.STATE)), len(probe.read.stats.cache_hits))"
    )

    def result(value, home):
        (engines / "helper.py").write_text(f"from .compiling import step\n@step\ndef value(): return {value}")
        places = {"HOME": str(home), "XDG_CACHE_HOME": str(home), "NUMBA_CACHE_DIR": ""}
        return subprocess.check_output(
            [sys.executable, "-c", script], cwd=tmp_path, env=os.environ | places, text=True
        ).split()

    assert [result(value, tmp_path) for value in (1, 1, 2)] == [["1", "0"], ["1", "1"], ["2", "0"]]
    assert result(3, engines / "helper.py")[0] == "3"


@pytest.mark.filterwarnings("error")
def test_a_short_stretch_from_the_start_is_flagged_without_a_warning():
    run = simulate(Station(arrivals=Exponential(0.95), service=Exponential(1)), horizon=100, seed=1)
    assert list(run.flags) == ["too_short"]
