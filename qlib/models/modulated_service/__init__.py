"""Poisson arrivals, and exponential services whose rate follows a Markov chain from job to job."""

from .queue import ModulatedService

__all__ = ["ModulatedService"]
