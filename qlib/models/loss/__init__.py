"""Customers who are turned away, are few, or give up (Medhi 3.7, 3.8 and 3.11)."""
