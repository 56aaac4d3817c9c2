"""Customers served in batches (Medhi 4.3-4.6)."""

from .queue import BulkService

__all__ = ["BulkService"]
