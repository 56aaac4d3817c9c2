"""Processor sharing in a random environment (Núñez Queija, chapter 4)."""
