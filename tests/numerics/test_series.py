import numpy as np
import pytest
from numpy.testing import assert_allclose

from qlib import MM1, Exponential, Gamma
from qlib.numerics.series import Series
from qlib.probability.counts import PoissonCount

S = Series.variable(order=4)


def test_real_powers_give_gamma_moments():
    assert_allclose(((1 + S / 3) ** -2.5).coefficients, Gamma(2.5, 3)._series(4).coefficients)


def test_exponentials_give_poisson_moments():
    assert (np.float64(2) * ((-S).exp() - 1)).exp().moment(4) == pytest.approx(PoissonCount(2).moment(4))


def test_zero_over_zero_and_composition():
    wait = 0.4 / (1 + 0.6 * Exponential(1)._series(5).over_variable())
    assert wait.moment(4) == pytest.approx(MM1(arrival_rate=0.6, service_rate=1).wait.moment(4))
    assert_allclose((1 / (1 - S))(S / (1 + S)).coefficients, [1, 1, 0, 0, 0], atol=1e-15)
