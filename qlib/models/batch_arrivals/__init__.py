"""Batch arrivals and Erlang's stages (Medhi 4.1-4.2)."""

from .batches import MXM1, MXMInf
from .stages import EkM1, MEk1

__all__ = ["MXM1", "EkM1", "MEk1", "MXMInf"]
