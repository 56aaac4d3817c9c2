"""Truncated power series, to read moments off a transform without differentiating it numerically."""

import math
from collections.abc import Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array


class Series:
    """The first coefficients of a power series in s. Arithmetic keeps as many as the shorter operand has.

    >>> s = Series.variable(order=3)
    >>> (2 / (2 + s)).moment(3)  # an exponential time of rate 2
    0.75
    """

    __array_ufunc__ = None  # so that a numpy scalar on the left defers to the reflected operators

    def __init__(self, coefficients: ArrayLike) -> None:
        self.coefficients: Array = np.array(coefficients, float)

    @classmethod
    def variable(cls, order: int) -> Self:
        return cls(np.eye(1, order + 1, 1)[0])

    @classmethod
    def from_moments(cls, moments: Sequence[float]) -> Self:
        """Return the series of E exp(-sX), given the finite moments of X from order 0."""
        return cls([(-1) ** k * moment / math.factorial(k) for k, moment in enumerate(moments)])

    def moment(self, k: int) -> float:
        """Return E X^k, reading the series as E exp(-sX)."""
        return float((-1) ** k * math.factorial(k) * self.coefficients[k])

    def over_variable(self) -> "Series":
        """Return (f(s) - f(0)) / s, one term shorter: the way to resolve 0/0."""
        return Series(self.coefficients[1:])

    def _aligned(self, other: "Series | float") -> tuple[Array, Array]:
        if not isinstance(other, Series):
            return self.coefficients, other * np.eye(1, len(self.coefficients))[0]
        length = min(len(self.coefficients), len(other.coefficients))
        return self.coefficients[:length], other.coefficients[:length]

    def __add__(self, other: "Series | float") -> "Series":
        return Series(np.add(*self._aligned(other)))

    def __neg__(self) -> "Series":
        return Series(-self.coefficients)

    def __sub__(self, other: "Series | float") -> "Series":
        return self + -other

    def __rsub__(self, other: float) -> "Series":
        return -self + other

    def __mul__(self, other: "Series | float") -> "Series":
        left, right = self._aligned(other)
        return Series(np.convolve(left, right)[: len(left)])

    __radd__ = __add__
    __rmul__ = __mul__

    def __truediv__(self, other: "Series | float") -> "Series":
        top, bottom = self._aligned(other)
        quotient = np.zeros(len(top))
        for k in range(len(top)):
            quotient[k] = (top[k] - quotient[:k] @ bottom[k:0:-1]) / bottom[0]
        return Series(quotient)

    def __rtruediv__(self, other: float) -> "Series":
        return Series(self._aligned(other)[1]) / self

    def __call__(self, inner: "Series") -> "Series":
        """Return the composition with ``inner``, whose constant term must be 0."""
        outer, argument = self._aligned(inner)
        result = Series(np.zeros(len(outer)))
        for coefficient in outer[::-1]:
            result = result * Series(argument) + coefficient
        return result

    def exp(self) -> "Series":
        constant = self.coefficients[0]
        exponential = Series([1 / math.factorial(k) for k in range(len(self.coefficients))])
        return exponential(self - constant) * math.exp(constant)

    def __pow__(self, exponent: float) -> "Series":
        """Return any real power of a series whose constant term is positive."""
        constant = self.coefficients[0]
        steps = np.arange(len(self.coefficients) - 1)
        binomial = Series(np.cumprod([1, *((exponent - steps) / (steps + 1))]))
        return binomial(self / constant - 1) * constant**exponent
