import math

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special

from qlib import (
    GG1,
    MG1,
    BetaMixture,
    Deterministic,
    Empirical,
    Erlang,
    Exponential,
    GammaMixture,
    GammaParetoMixture,
    LogNormal,
    Lomax,
    Pareto,
    ParetoMixture,
    SquareRootMixture,
    Uniform,
    Weibull,
    convolution_tail_ratio,
    fgn_autocorrelation,
    fit_hyperexponential,
    subexponential_tail,
)


@pytest.mark.parametrize("load", [1e-6, 0.5, 0.999])
@pytest.mark.parametrize("rate", [1e-6, 2, 1e6])
def test_square_root_wait_has_its_closed_form_far_out(load, rate):
    large = (1 + rate + math.sqrt((1 + rate) ** 2 - 4 * (1 - load) * rate)) / 2
    small, t = (1 - load) * rate / large, np.geomspace(1e-3, 1e40, 12)
    exact = load * (large * special.erfcx(small * t**0.5) - small * special.erfcx(large * t**0.5)) / (large - small)
    assert_allclose(MG1(arrival_rate=load * rate, service=SquareRootMixture(rate)).wait.sf(t), exact, rtol=1e-8)


@pytest.mark.parametrize("load", [1e-3, 0.99])
@pytest.mark.parametrize("first", [None, Erlang(2, 1)])
def test_roots_and_renewal_equation_agree_on_a_law_that_has_both(load, first):
    mixture, weibull = (
        MG1(arrival_rate=load, service=law, first_service=first) for law in (GammaMixture(0.5, 2), Weibull(0.5, 0.5))
    )
    t = weibull.wait.isf(1e-9) * np.array([0.6, 1, 1.5])
    for measure in ("wait", "sojourn"):
        assert_allclose(getattr(mixture, measure).sf(t), getattr(weibull, measure).sf(t), rtol=1e-7)
        assert_allclose(getattr(mixture, measure).pdf(t), getattr(weibull, measure).pdf(t), rtol=1e-6)


def test_lomax_matches_inversion_in_extended_precision():
    def tail(s, own_service):
        service = mpmath.exp(s) * mpmath.expint(2.5, s)
        return (1 - (1 - mpmath.mpf(1.2) / 1.5) / (1 - 1.2 * service) * (1 - own_service * s * service)) / s

    model = MG1(arrival_rate=1.2, service=Lomax(2.5, 1))
    for own_service, law in enumerate([model.wait, model.sojourn]):
        exact = mpmath.invertlaplace(lambda s, own=own_service: tail(s, own), 3e6, method="talbot")
        assert law.sf(3e6) == pytest.approx(float(exact), rel=1e-8, abs=0)


@pytest.mark.parametrize(("service", "t"), [(Pareto(3.5, 1), 2e4), (LogNormal(0, 2), 1e7)], ids=repr)
def test_far_tails_follow_the_second_order_expansion(service, t):
    """Beside the one long job, the rest of a wait is two ordinary waits. That corrects Pakes's formula."""
    model = MG1(arrival_rate=0.8 / service.mean(), service=service)
    slope = 4 * service.sf(t) / service.mean()
    for law, rest in (
        (model.wait, 2 * model.wait.mean()),
        (model.sojourn, 2 * model.wait.mean() + 1.25 * service.mean()),
    ):
        assert law.sf(t) < 1e-9
        assert law.sf(t) - subexponential_tail(model, t) == pytest.approx(rest * slope, rel=0.01, abs=0)


def test_a_very_long_tail_keeps_falling_and_keeps_its_density():
    model = MG1(arrival_rate=0.7 / 21, service=Pareto(1.05, 1))
    t = 1e12 * np.array([0.99, 1, 1.01])
    assert model.wait.pdf(t[1]) == pytest.approx(-np.gradient(model.wait.sf(t), t)[1], rel=1e-3, abs=0)
    assert model.wait.sf(1e200) == pytest.approx(subexponential_tail(model, 1e200), rel=1e-8, abs=0)


def test_an_atom_at_zero_only_thins_the_arrivals():
    thinned = MG1(arrival_rate=1.6, service=GammaParetoMixture(1.5, 1, weight=0.5))
    plain, t = MG1(arrival_rate=0.8, service=SquareRootMixture(1)), [0, 1, 1e20]
    assert_allclose(thinned.wait.sf(t), plain.wait.sf(t), rtol=1e-9)
    assert_allclose(thinned.sojourn.sf(t), (plain.wait.sf(t) + plain.sojourn.sf(t)) / 2, rtol=1e-9)
    assert thinned.wait.mean() == math.inf


@pytest.mark.parametrize(
    "law",
    [GammaParetoMixture(1.02, 2, 0.7), GammaParetoMixture(1.98, 1), SquareRootMixture(3), ParetoMixture(1.01)],
    ids=repr,
)
def test_laws_of_infinite_variance_keep_their_mean_and_can_be_sampled(law):
    assert law.residual().sf(0) == pytest.approx(1, rel=1e-10)
    assert law.var() == math.inf
    assert law.sf(1) - law.sf(5) == pytest.approx(integrate.quad(law.pdf, 1, 5)[0])
    assert (law.rvs(10_000, seed=1) > 0.3).mean() == pytest.approx(law.sf(0.3), abs=0.02)


def test_mixtures_match_their_closed_forms():
    t = np.geomspace(1e-3, 300, 9)
    assert_allclose(ParetoMixture(3).sf(t), 6 * special.gammainc(3, 1.5 * t) / (1.5 * t) ** 3, rtol=1e-10)
    assert_allclose(GammaMixture(2, 1).sf(t), 2 * t * special.kv(2, 2 * t**0.5), rtol=1e-10)
    assert_allclose(BetaMixture(1, 1).sf(t[:-2]), special.expn(2, t[:-2]), rtol=1e-10)


def test_convolution_ratio_tells_long_tails_from_short():
    assert_allclose(convolution_tail_ratio(Exponential(2), [0, 1, 100]), [1, 3, 201])
    t = np.array([1, 1e3, 1e12])
    exact = (1 + t) * (2 / (2 + t) + 2 * np.log1p(t) / (2 + t) ** 2)
    assert_allclose(convolution_tail_ratio(Lomax(1, 1), t), exact, rtol=1e-9)
    assert convolution_tail_ratio(Empirical([1, 3]), 2) == pytest.approx(1.5)


def test_pakes_needs_only_the_rate_of_arrivals():
    assert subexponential_tail(GG1(interarrival=Deterministic(2), service=Lomax(3, 2)), 18) == pytest.approx(0.01)


@pytest.mark.parametrize("law", [Lomax(1.2, 0.2), Weibull(0.3, 1)], ids=repr)
def test_fit_follows_the_tail_over_its_range(law):
    t = np.geomspace(0.01, 1e4, 50)
    assert_allclose(fit_hyperexponential(law, phases=14, low=0.01, high=1e4).sf(t), law.sf(t), rtol=0.01)


def test_correlations_add_up_to_the_variance_of_a_sum():
    lags = np.arange(-49, 50)
    assert (50 - abs(lags)) @ fgn_autocorrelation(hurst=0.8, lag=lags) == pytest.approx(50**1.6, rel=1e-12)
    assert fgn_autocorrelation(hurst=0.8, lag=1e12) == pytest.approx(0.48 * 1e12**-0.4, rel=1e-12)
    assert not fgn_autocorrelation(hurst=0.5, lag=[1, 100]).any()


def test_refusals_name_their_cause():
    for message, build in {
        "above 1, or": lambda: ParetoMixture(1),
        "below 2": lambda: GammaParetoMixture(2, 1),
        "weight": lambda: GammaParetoMixture(1.5, 1, 0),
        "1 or 2": lambda: BetaMixture(1, 1, kind=3),
        "finite mean": lambda: MG1(arrival_rate=1, service=Lomax(1, 1)),
        "load is 2": lambda: subexponential_tail(MG1(arrival_rate=2, service=ParetoMixture(2)), 1),
        "MG1 or a GG1": lambda: subexponential_tail(Lomax(2, 1), 1),
        "can exceed": lambda: convolution_tail_ratio(Uniform(0, 1), 2),
        "above low": lambda: fit_hyperexponential(Lomax(2, 1), phases=2, low=2, high=1),
        "hurst": lambda: fgn_autocorrelation(hurst=1, lag=1),
        "lag": lambda: fgn_autocorrelation(hurst=0.7, lag=0.5),
    }.items():
        with pytest.raises(ValueError, match=message):
            build()
