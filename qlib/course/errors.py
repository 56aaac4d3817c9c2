"""How a command ends when the user has something to mend."""

import sys
from collections.abc import Callable


def run_plainly(command: Callable[[], object]) -> None:
    """Run a command, turning bad input or a failed file operation into a message and exit status 1."""
    try:
        command()
    except (ValueError, RuntimeError, OSError) as error:
        if isinstance(error, OSError) and error.filename and error.strerror:
            sys.exit(f"Error: {error.strerror}: {error.filename}")
        sys.exit(f"Error: {error}")
