"""The transform of a time at a matrix."""

import numpy as np
from scipy import linalg

from ..numerics.arrays import Array
from .gamma import GammaFamily
from .time import Time

_WORST_CONDITION = 1e4
_MOST_PANELS = 300


def matrix_lst(law: Time, matrices: Array) -> Array:
    """Return E exp(-X S), for S of this law, at a square matrix X or a stack of them, real or complex.

    No eigenvalue of X may have a negative real part. X may be defective. With X = -Q for a generator Q, this is
    the transition matrix of that chain over the time S. The integral of sf(t) exp(-Xt) is the mean times the same
    function of ``law.residual()``.
    """
    stack = matrices.reshape(-1, *matrices.shape[-2:])
    identity, (low, high) = np.eye(stack.shape[-1]), law.support()
    if low == high:
        values = linalg.expm(-low * stack)
    elif isinstance(law, GammaFamily) and float(law.shape).is_integer():
        values = np.linalg.matrix_power(np.linalg.inv(identity + stack / law.rate), int(law.shape))
    elif form := law._phase_type():
        initial, generator = form
        start, finish = np.kron(initial, identity), np.kron(-generator.sum(axis=1, keepdims=True), identity)
        joint = np.kron(np.eye(len(initial))[None], stack) - np.kron(generator, identity)
        values = start @ np.linalg.solve(joint, finish) + law.cdf(0) * identity
    else:
        values = _by_eigenvalues(law, stack)
    return (values if np.iscomplexobj(matrices) else values.real).reshape(matrices.shape)


def _by_eigenvalues(law: Time, stack: Array) -> Array:
    roots, vectors = np.linalg.eig(stack)
    roots = np.maximum(roots.real, 0) + 1j * roots.imag  # a generator's 0 may come out just negative
    singular_values = np.linalg.svd(vectors, compute_uv=False)
    sound = singular_values[:, 0] < _WORST_CONDITION * singular_values[:, -1]
    values = np.empty(stack.shape, complex)
    values[sound] = vectors[sound] * law.lst(roots[sound])[:, None, :] @ np.linalg.inv(vectors[sound])
    for index in np.flatnonzero(~sound):
        values[index] = _by_quadrature(law, stack[index], roots[index])
    return values


def _by_quadrature(law: Time, matrix: Array, roots: Array) -> Array:
    """For a matrix that is nearly defective. Once all its modes have settled, later times count as one."""
    fastest = abs(roots).max() or 1 / law._scale
    settled = (50 + 2 * len(roots)) / roots.real[abs(roots) > 1e-12 * fastest].min(initial=fastest)
    reach = min(settled, law.isf(1e-16), _MOST_PANELS * 6 / fastest)
    nodes, weights = law._quadrature(np.arange(0, reach, 6 / fastest))
    times, index = np.unique(np.minimum(nodes, settled), return_inverse=True)
    return np.tensordot(np.bincount(index, weights), linalg.expm(-times[:, None, None] * matrix), 1)
