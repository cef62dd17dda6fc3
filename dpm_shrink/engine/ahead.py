"""Compiles a model's programs before any table needs them."""

import time
from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dpm_shrink.problem.intake import read
from dpm_shrink.problem.posing import pose
from dpm_shrink.problem.settings import Settings

from .chains import Placed, start_chain
from .runtime import Threads, as_finished, cores, find_devices, own_settings
from .sampling import sampling_of
from .sizes import COMMON_COLUMNS, COMMON_LENGTHS, SMALL, WIDTHS

MOST_AT_ONCE = 4  # each takes half a gigabyte


class Size(NamedTuple):
    rows: int
    columns: int
    missing: bool  # whether some cells are


def sizes_for(rows: Sequence[int], columns: Sequence[int], missing: Sequence[bool]) -> list[Size]:
    """With no `rows` or no `columns`, every common number of them."""
    sizes = product(rows or COMMON_LENGTHS, columns or [COMMON_COLUMNS], missing)
    small = (Size(n, WIDTHS[0], False) for n in rows or [SMALL] if n <= SMALL)
    return [*(small if not columns and False in missing else ()), *(Size(*own) for own in sizes)]


def compile_ahead(models: list[Settings], sizes: list[Size]) -> Iterator[tuple[str, Size, float]]:
    """Each model's name, a size and its seconds, as they finish."""
    jobs = [(own, k, size) for own in models for k in _usual_groups(own) for size in sizes]
    with Threads(min(cores(), MOST_AT_ONCE)) as threads:
        running = {threads.submit(_compile, *job): job for job in jobs}
        for done in as_finished(running):
            settings, groups, size = running[done]
            yield settings.model + f" (groups={groups})" * bool(groups), size, done.result()


def _usual_groups(settings: Settings) -> tuple[int | None, ...]:
    """Each number of groups has a program of its own, and most trials end with two or three."""
    return (1, 2, 3) if settings.row.smooth and not settings.fixed_groups else (None,)


def _compile(settings: Settings, groups: int | None, size: Size) -> float:
    """For a table of noise, since a program does not depend on the values."""
    began, rng = time.monotonic(), np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(size.rows, size.columns))).add_prefix("x")
    if size.missing:
        X.iloc[0, 0] = np.nan
    y = rng.random(size.rows) if settings.read_as == "gaussian" else np.arange(size.rows) % 2
    given: dict[str, Any] = {}
    if "trials" in settings.response.takes:
        given["trials"] = np.full(size.rows, 2)
    problem = pose(read(settings, (X, y), **given), settings)
    with own_settings():
        sampling = sampling_of(problem.trying(groups) if groups else problem)
        Placed(sampling, find_devices("cpu")[0]).prepared(start_chain(sampling, 0), 1)
    return time.monotonic() - began
