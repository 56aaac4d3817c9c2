"""The M/G/1 queue, and the parts of it that other models are built from."""
