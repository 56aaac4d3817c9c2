"""Semi-Markov arrivals at an exponential server, under three disciplines (Wu and Takagi, 2005)."""

from .queue import SMPM1

__all__ = ["SMPM1"]
