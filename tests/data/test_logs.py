import math

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

from qlib import (
    MMPP,
    DataWarning,
    Deterministic,
    Erlang,
    Exponential,
    Gamma,
    HyperExponential,
    Log,
    LogNormal,
    Pareto,
    Uniform,
    Weibull,
    fit,
    fit_mmpp,
    fit_moments,
    read_log,
    synthetic_log,
)

pytestmark = pytest.mark.filterwarnings("error::qlib.DataWarning")


def sample(kind):
    return read_log(synthetic_log(kind), service="seconds")


def renewal(law, size=5000, seed=1):
    return Log(np.cumsum(law.rvs(size, seed)))


def test_windows_and_rates():
    log = Log([10, 11, 12, 16, 19.5], services=[1, 2, 3, 4, 5])
    assert log.rate == pytest.approx(4 / 9.5)
    assert_allclose(log.rate_profile(5), [3 / 5, 2 / 4.5])
    assert (log.between(1, 9.5).arrivals.tolist(), log.between(1, 9.5).services.tolist()) == ([0, 1, 5], [2, 3, 4])
    with pytest.raises(ValueError, match="fewer than 2"):
        log.between(3, 5)


def test_a_replay_is_lindleys_recursion():
    log = Log(np.cumsum(Exponential(1).rvs(3000, 1)), Gamma(0.5, 0.6).rvs(3000, 2))
    waits = np.zeros(len(log))
    for n, gap in enumerate(log.interarrivals):
        waits[n + 1] = max(0, waits[n] + log.services[n] - gap)
    assert log.replay(1).wait.mean() == pytest.approx(waits.mean())
    assert log.replay(3, Deterministic(0.5), "ps").sojourn.mean() >= 0.5
    with pytest.raises(ValueError, match="no service times"):
        Log([0, 1]).replay(1)


@pytest.mark.parametrize(
    ("make", "findings"),
    [
        (lambda: sample("steady"), []),
        (lambda: sample("bursty"), ["bursty"]),
        (lambda: sample("help_desk"), ["varying_rate"]),
        (lambda: sample("help_desk").detrended(1800), None),
        (lambda: renewal(Erlang(4, 1)), ["regular"]),
        (lambda: renewal(Deterministic(2)), ["regular"]),
        (lambda: Log(np.floor(sample("steady").arrivals)), ["rounded"]),
        (lambda: Log([0, 1]), ["too_few"]),
    ],
)
def test_diagnosis_tells_the_kinds_of_stream_apart(make, findings):
    diagnosis = make().diagnose()
    if findings is None:
        assert not {"varying_rate", "bursty"} & set(diagnosis.findings)
    else:
        assert list(diagnosis.findings) == findings
    assert "nan" not in repr(diagnosis)


def test_poisson_streams_are_seldom_accused():
    assert sum(renewal(Exponential(1), 2000, seed).diagnose().looks_poisson for seed in range(100)) >= 98
    plt.close(renewal(Exponential(1)).diagnose().plot()[0].figure)


@pytest.mark.parametrize(
    "law",
    [
        Gamma(0.6, 2e-4),
        LogNormal(1, 0.7),
        Weibull(1.8, 3e3),
        Pareto(2.2, 4),
        Uniform(1, 3),
        HyperExponential([0.8, 0.2], [5, 0.4]),
        Erlang(3, 2),
        Exponential(7),
    ],
    ids=repr,
)
def test_fits_recover_their_parameters(law):
    samples = law.rvs(20_000, seed=2)
    for name, value in law._arguments().items():
        assert_allclose(getattr(fit(samples, type(law)), name), value, rtol=0.04)
    assert_allclose(fit(samples).ppf([0.1, 0.5, 0.99]), law.ppf([0.1, 0.5, 0.99]), rtol=0.06)


def test_fits_say_when_the_data_will_not_do():
    with pytest.warns(DataWarning, match="too few"):
        fit([1.3, 2.71, 0.42, 5.55])
    with pytest.warns(DataWarning, match="too coarse.*rounded to 60"):
        fit(60 * np.round(Exponential(1).rvs(500, 1)))
    with pytest.warns(DataWarning, match="Poisson stream about as well"):
        fit_mmpp(renewal(Exponential(1), 1000))
    with pytest.warns(DataWarning, match="too coarse"):
        fit_mmpp(Log(np.floor(sample("bursty").between(0, 3000).arrivals)))
    with pytest.raises(ValueError, match="family must be one of"):
        fit(np.arange(100), "normal")
    assert fit([2.5] * 60) == Deterministic(2.5)


@pytest.mark.parametrize("scv", [0, 0.0031, 0.25, 0.4, 0.999, 1, 1.5, 1e6])
def test_two_moments_are_matched(scv):
    law = fit_moments(mean=7, scv=scv)
    assert_allclose([law.mean(), law.scv()], [7, scv], rtol=1e-9)


@pytest.mark.parametrize(("pace", "unit"), [(0.01, 1), (0.2, 1e-4)])
def test_mmpp_fit_recovers_its_parameters(pace, unit):
    source = MMPP(np.array([[-1, 1], [3, -3]]) * pace * unit, np.array([0.5, 5]) * unit)
    found = fit_mmpp(Log(source.sample_path(20_000 / unit, seed=1).events))
    assert_allclose(found.rates, source.rates, rtol=0.06)
    assert_allclose(found.generator, source.generator, rtol=3 / math.sqrt(15_000 * pace) + 0.05)
