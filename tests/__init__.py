"""A package, so that it wins over the stray `tests` package that one of our dependencies installs."""
