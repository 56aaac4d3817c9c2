"""Stationary laws of Markov chains, by methods that never subtract."""

import numpy as np

from .arrays import Array


def gth(matrix: Array) -> Array:
    """Return the stationary law of an irreducible generator or transition matrix.

    The elimination of Grassmann, Taksar and Heyman (1985) reads only the entries off the diagonal, so each
    probability keeps its relative accuracy, even in a chain that is nearly decomposable. Transient states are
    allowed if state 0 is recurrent.
    """
    rates = np.array(matrix, float)
    size = len(rates)
    leaving = np.ones(size)
    for state in range(size - 1, 0, -1):
        leaving[state] = rates[state, :state].sum()
        if leaving[state] <= 0:
            raise ValueError(f"the chain is reducible: state {state} cannot reach state 0")
        # Skipping the zeros outside the band makes a banded chain cost O(n^2), not O(n^3).
        top, left = np.argmax(rates[:state, state] > 0), np.argmax(rates[state, :state] > 0)
        rates[top:state, left:state] += np.outer(rates[top:state, state], rates[state, left:state] / leaving[state])
    law = np.zeros(size)
    law[0] = 1
    for state in range(1, size):
        law[state] = law[:state] @ rates[:state, state] / leaving[state]
        if law[state] > 1e100:
            law[: state + 1] /= law[state]
    return law / law.sum()


def product_weights(ratios: Array) -> Array:
    """Return weights with ``w[n + 1] = w[n] * ratios[n]``, scaled so that the largest is 1.

    The products run outward from the largest weight, so none overflows and the weights that matter take the
    fewest roundings.
    """
    with np.errstate(divide="ignore"):
        return np.exp(log_product_weights(np.log(ratios)))


def log_product_weights(logs: Array) -> Array:
    """Return the logarithms of ``product_weights``, from those of the ratios."""
    mode = int(np.argmax(np.concatenate([[0], np.cumsum(logs)])))
    return np.concatenate([np.cumsum(-logs[:mode][::-1])[::-1], [0], np.cumsum(logs[mode:])])
