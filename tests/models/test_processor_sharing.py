import pytest

from qlib import MG1PS, Deterministic, Gamma, UnstableError
from tests.simulation.support import agrees


@pytest.mark.parametrize("features", [{}, {"speeds": [0.5, 2]}, {"capacity": 3}, {"speeds": [1, 2, 3], "capacity": 2}])
def test_the_mean_sojourn_is_that_simulated(features):
    model = MG1PS(arrival_rate=0.6, service=Gamma(0.5, 0.5), **features)
    agrees(model.simulate(customers=200_000, seed=1).sojourn.mean(), model.sojourn.mean())


def test_the_extremes_of_load():
    model = MG1PS(arrival_rate=0, service=Deterministic(3), speeds=[2])
    assert model.sojourn.mean() == 1.5
    with pytest.raises(UnstableError, match=r"1\.5"):
        model.replace(arrival_rate=1).sojourn.mean()
