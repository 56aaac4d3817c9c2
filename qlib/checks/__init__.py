"""The checker (in `checker/`), and one module per chapter that declares its exercises."""

from .checker.exercise import Exercise, Mistake
from .checker.report import check

__all__ = ["Exercise", "Mistake", "check"]
