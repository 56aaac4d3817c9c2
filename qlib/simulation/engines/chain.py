"""The path of a Markov chain, for modulated streams."""

from typing import Any

from .compiling import loop


@loop
def walk(cumulative: Any, state: int, uniforms: Any, jumps: Any) -> int:
    """Fill ``jumps`` with flat indices into ``cumulative``, and return the state reached."""
    count, width = cumulative.shape
    for position in range(len(uniforms)):
        jump = 0
        while cumulative[state, jump] <= uniforms[position]:
            jump += 1
        jumps[position] = state * width + jump
        state = jump % count
    return state
