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
from .runtime import Threads, as_finished, cores, find_devices, jax_settings
from .sampling import sampling_of
from .sizes import COMMON_COLUMNS, COMMON_LENGTHS, SMALL, WIDTHS

MOST_AT_ONCE = 4  # each takes half a gigabyte


class Size(NamedTuple):
    rows: int
    columns: int
    missing: bool  # whether some cells are


def sizes_for(rows: Sequence[int], columns: Sequence[int], missing: Sequence[bool]) -> list[Size]:
    """With no `rows` or no `columns`, every common number of them."""
    sizes = map(Size._make, product(rows or COMMON_LENGTHS, columns or [COMMON_COLUMNS], missing))
    small = (Size(n, WIDTHS[0], False) for n in rows or [SMALL] if n <= SMALL)
    return [*(small if not columns and False in missing else ()), *sizes]


def compile_ahead(models: list[Settings], sizes: list[Size]) -> Iterator[tuple[str, Size, float]]:
    """Each model's name, a size and its seconds, as they finish."""
    with Threads(min(cores(), MOST_AT_ONCE)) as threads:
        futures = []
        for settings, size in product(models, sizes):
            # Each number of groups has its program, and most trials end with two or three.
            tried = (1, 2, 3) if settings.row.smooth and not settings.fixed_groups else (0,)
            futures += [threads.submit(_compile, settings, groups, size) for groups in tried]
        yield from (future.result() for future in as_finished(futures))


def _compile(settings: Settings, groups: int, size: Size) -> tuple[str, Size, float]:
    """For a table of noise, since a program does not depend on the values."""
    began, rng = time.monotonic(), np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(size.rows, size.columns))).add_prefix("x")
    if size.missing:
        X.iloc[0, 0] = np.nan
    y = rng.random(size.rows) if settings.read_as == "gaussian" else np.arange(size.rows) % 2
    given: Any = {"trials": np.full(size.rows, 2)} if "trials" in settings.response.takes else {}
    problem = pose(read(settings, (X, y), **given), settings)
    with jax_settings():
        sampling = sampling_of(problem.trying(groups) if groups else problem)
        Placed(sampling, find_devices("cpu")[0]).prepared(start_chain(sampling, 0), 1)
    return settings.model + f" (groups={groups})" * bool(groups), size, time.monotonic() - began
