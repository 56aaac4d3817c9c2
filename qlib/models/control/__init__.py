"""Rules for switching a server on, and the cheapest of them (Medhi 6.4.5, 8.3.9, 8.4)."""
