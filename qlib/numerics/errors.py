"""The errors that the library raises besides ``ValueError``."""


class UnstableError(ValueError):
    """An equilibrium measure was asked of a system that has no equilibrium."""


class ConvergenceError(ArithmeticError):
    """A numerical method did not reach its tolerance, so no number is returned."""
