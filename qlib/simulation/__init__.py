"""Simulation: plain descriptions go in, estimates with intervals come out. No model and no formula is known here."""
