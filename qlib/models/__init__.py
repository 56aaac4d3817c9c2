"""The models, one module per chapter."""
