"""Options and priors, checked; a table scaled and laid out for the kernels."""

from typing import Any


def __getattr__(name: str) -> Any:
    if name != "Problem":  # which the first release's pickles look for here
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from .posing import Problem

    return Problem
