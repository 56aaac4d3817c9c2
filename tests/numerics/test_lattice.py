import itertools

import numpy as np

from qlib.numerics.lattice import vectors_within


def test_lists_exactly_the_vectors_that_fit_every_budget():
    prices, budgets = np.array([[1, 0], [2, 1], [0, 3]]), [5, 7]
    costs = [np.outer(np.arange(9), price) for price in prices]
    fitting = [list(n) for n in itertools.product(range(9), repeat=3) if (n @ prices <= budgets).all()]
    assert vectors_within(costs, budgets, limit=len(fitting)).tolist() == fitting
    assert vectors_within(costs, budgets, limit=len(fitting) - 1) is None
