"""Processor sharing: everyone present is served at once."""

from .queue import MG1PS

__all__ = ["MG1PS"]
