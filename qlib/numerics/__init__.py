"""Numerical methods. Nothing here knows what a queue is."""
