import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from qlib import (
    GG1,
    MG1,
    Deterministic,
    Diffusion,
    Erlang,
    Exponential,
    Gamma,
    HeavyTraffic,
    MMc,
    Pareto,
    ReflectedBrownianMotion,
    four_moment_wait,
)


@pytest.mark.parametrize("drift", [-30, -0.4, 0, 2])
def test_reflected_level_is_a_law_with_the_right_moments(drift):
    level = ReflectedBrownianMotion(drift=drift, variance=1.9).transient(7, initial=3)
    end = level.isf(1e-15)
    assert integrate.quad(level.pdf, 0, level.median())[0] == pytest.approx(0.5)
    assert level.moment(2) == pytest.approx(integrate.quad(lambda x: 2 * x * level.sf(x), 0, end)[0])
    assert level.cdf(0) == pytest.approx(0, abs=1e-15)
    assert level.sf(1e300) == level.pdf(1e300) == 0


def test_reflection_without_drift_is_an_absolute_value():
    level = ReflectedBrownianMotion(drift=0, variance=4).transient(9, initial=3)
    twin = stats.foldnorm(0.5, scale=6)
    assert_allclose([level.sf(40), level.mean(), level.var()], [twin.sf(40), *twin.stats()], rtol=1e-9)


def test_passage_time_is_inverse_gaussian():
    passage = ReflectedBrownianMotion(drift=-0.5, variance=2).passage_time(3)
    twin, t = stats.invgauss(6 / 4.5, scale=4.5), np.array([0.1, 5, 400])
    for method in ("pdf", "cdf", "sf"):
        assert_allclose(getattr(passage, method)(t), getattr(twin, method)(t), rtol=1e-9)
    assert passage.moment(3) == pytest.approx(twin.moment(3))
    rising = ReflectedBrownianMotion(drift=0.5, variance=2).passage_time(3)
    assert_allclose(rising.cdf([1e5, math.inf]), math.exp(-1.5))
    assert ReflectedBrownianMotion(drift=0, variance=2).passage_time(3).mean() == math.inf


def test_busy_period_has_the_closed_form_for_exponential_service():
    load, t = 0.8, 5
    busy = Diffusion(interarrival=Exponential(load), service=Exponential(1)).busy_period
    first = math.sqrt(load / math.pi / t) * math.exp(-((1 - load) ** 2) * t / (4 * load))
    second = (3 * load - 1) * math.exp((2 * load - 1) * t) * special.ndtr(-(3 * load - 1) * math.sqrt(t / (2 * load)))
    assert busy.pdf(t) == pytest.approx(first - second, rel=1e-9)


def test_one_returning_server_has_gelenbes_density():
    model = Diffusion(interarrival=Exponential(0.8), service=Erlang(2, 2), method="return")
    decay = -2 * model.drift / model.variance
    expected = [-0.8 * math.expm1(-decay / 2), 0.8 * math.expm1(decay) * math.exp(-3 * decay)]
    assert_allclose(model.level.pdf([0.5, 3]), expected, rtol=1e-10)
    assert model.level.mean() == pytest.approx(0.8 * (0.5 + 1 / decay))


@pytest.mark.parametrize("method", ["state_dependent", "return"])
@pytest.mark.parametrize("load", [1e-3, 0.5, 0.999])
@pytest.mark.parametrize("servers", [1, 400])
def test_levels_hold_at_hard_parameters(method, load, servers):
    gap = 1 / (load * servers)
    for gaps, service in (Deterministic(gap), Gamma(0.1, 0.1)), (Exponential(1 / gap), Deterministic(1)):
        model = Diffusion(interarrival=gaps, service=service, servers=servers, method=method)
        assert model.level.cdf(servers) + model.level.sf(servers) == pytest.approx(1)
        shift = model.number.mean() - model.level.mean()
        assert 0 <= (shift if method == "return" else -shift) <= 1
        if method == "return":  # work is conserved
            assert model.number.mean() - model.queue.mean() == pytest.approx(load * servers, rel=1e-7)


def test_kingman_becomes_exact_and_is_poor_with_many_servers():
    laws = {"interarrival": Erlang(2, 1.998), "service": Erlang(3, 3)}
    assert HeavyTraffic(**laws).wait.ppf(0.95) == pytest.approx(GG1(**laws).wait.ppf(0.95), rel=0.003)
    many = HeavyTraffic(interarrival=Exponential(285), service=Exponential(1), servers=300)
    exact = MMc(arrival_rate=285, service_rate=1, servers=300)
    assert many.wait.mean() / exact.wait.mean() == pytest.approx(3.58, abs=0.01)


@pytest.mark.parametrize("load", [1e-6, 0.5, 0.999])
def test_four_moments_give_the_exact_mean_and_a_root_of_the_cubic(load):
    model = MG1(arrival_rate=load, service=Deterministic(1))
    wait = four_moment_wait(model)
    rate = wait.sf(0) / wait.mean()
    assert wait.mean() == pytest.approx(model.wait.mean())
    assert load * (rate / 2 + rate**2 / 6 + rate**3 / 24) == pytest.approx(1 - load)


@pytest.mark.filterwarnings("ignore::qlib.SimulationWarning")
def test_simulation_runs_the_real_queue():
    run = Diffusion(interarrival=Exponential(1), service=Exponential(1), servers=2, method="return").simulate(
        50_000, seed=1
    )
    assert run.wait.mean() == pytest.approx(1 / 3, rel=0.1)


def test_refusals_name_their_cause():
    gaps, service = Exponential(0.5), Exponential(1)
    for message, build in {
        "finite variance": lambda: HeavyTraffic(interarrival=gaps, service=Pareto(1.5, 0.1)),
        "several servers": lambda: Diffusion(interarrival=gaps, service=service, servers=2),
        "both constant": lambda: Diffusion(interarrival=Deterministic(2), service=Deterministic(1)),
        "load is 2": lambda: HeavyTraffic(interarrival=service, service=gaps).wait,
        "load is 1": lambda: Diffusion(interarrival=service, service=service).number,
        "drift is 0": lambda: ReflectedBrownianMotion(drift=0, variance=1).stationary(),
        "fourth moment": lambda: four_moment_wait(MG1(arrival_rate=0.1, service=Pareto(4, 1))),
        "be an MG1": lambda: four_moment_wait(service),
    }.items():
        with pytest.raises(ValueError, match=message):
            build()
