"""Serving small jobs first, and the tail of the sojourn time when sizes are heavy-tailed."""
