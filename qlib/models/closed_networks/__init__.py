"""Closed networks, networks with several classes, and loss networks (Medhi 5.4-5.7)."""
