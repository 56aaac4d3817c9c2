"""Renewal arrivals to exponential servers, and general service at several servers (Medhi 6.9-6.10)."""
