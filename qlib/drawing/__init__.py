"""The plot style and system diagrams. Matplotlib loads on first use."""
