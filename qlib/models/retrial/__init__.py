"""Queues with no waiting room, whose blocked callers try again (Medhi 8.5)."""
