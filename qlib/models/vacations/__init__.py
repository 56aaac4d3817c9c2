"""Queues whose server is sometimes away (Medhi 8.3)."""
