"""Checks of single options, whose errors name the option and what it takes."""

import difflib
from collections.abc import Iterable
from math import nan
from numbers import Integral, Real
from typing import Any


def one_of(what: str, value: Any, allowed: Iterable[str], also: str = "") -> str:
    names = list(allowed)
    if isinstance(value, str) and value in names:
        return value
    close = difflib.get_close_matches(str(value), names, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    raise ValueError(f"Unknown {what} {value!r}.{hint} Choose from {', '.join(names)}{also}.")


def whole(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def share(name: str, value: Any, closed: bool = False) -> float:
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else nan
    if not (0 <= number <= 1 if closed else 0 < number < 1):
        raise ValueError(f"{name} must be a number between 0 and 1, such as 0.9, not {value!r}.")
    return number
