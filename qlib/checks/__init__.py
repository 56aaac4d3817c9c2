"""The checker, and one module per chapter declaring its exercises."""
