"""Markov chains in discrete and continuous time, and birth and death processes (Medhi, sections 1.2 to 1.4 and 1.6)."""

from .finite import CTMC, DTMC
from .ladder import BirthDeath

__all__ = ["CTMC", "DTMC", "BirthDeath"]
