"""Approximations for queues near saturation (Medhi 8.1-8.2)."""
