"""Processor sharing at a server that breaks down (Núñez Queija, chapter 3 and sections 5.3 to 5.6)."""
