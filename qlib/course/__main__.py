"""`python -m qlib.course` is the `qlib` command."""

from .cli import main

main()
