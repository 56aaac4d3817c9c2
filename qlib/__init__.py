"""A course in queueing theory: exact models, their simulations, widgets and checked exercises."""

import lazy_loader

# The public names are listed once, in __init__.pyi, where type checkers see them. Each loads on first use.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
