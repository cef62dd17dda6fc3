"""The parts that a model prefers, which give way where a table or a method cannot have them."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from dpm_shrink.support.messages import quote
from dpm_shrink.tables.table import Table
from dpm_shrink.zoo import DETECTED

from .naming import feature_positions
from .random_slopes import random_slopes
from .settings import Settings

LEAST_ROWS, LEAST_SHARE = 10, 0.03  # in a pile, and beside it
TALLER = 3.0  # times as many rows as any of the nearest other values has
NEIGHBOURS = 5
DESCRIBING = "family", "common", "spread"  # the parts that describe one population well


def plain(settings: Settings, names: Iterable[str] | None = None) -> Settings:
    """Without the preferred parts, or those of them in `names`. An option that was given stays.

    This is the model that the same call gave before there were such parts.
    """
    row = settings.row
    dropped = [name for name in settings.unset if names is None or name in names]
    unset = tuple(name for name in settings.unset if name not in dropped)
    own: dict[str, Any] = {name: getattr(row, name, None) for name in dropped}
    return replace(settings, unset=unset, **own)


def simpler(settings: Settings) -> Settings:
    """For the mixture in a trial. Those parts could take over the very groups that it looks for."""
    return replace(plain(settings, DESCRIBING), unset=settings.unset)


def fuller(settings: Settings) -> Settings:
    """The inverse of `simpler`."""
    prefers = settings.row.prefers
    return replace(
        settings, **{name: prefers[name] for name in DESCRIBING if name in settings.unset}
    )


def arms(settings: Settings) -> tuple[Settings, Settings]:
    """A trial's mixture and its one population, from the settings of either or of the whole."""
    return simpler(settings), replace(fuller(settings), groups=1)


def with_row_data(settings: Settings, given: Iterable[str]) -> Settings:
    """With a family that takes the `given` kinds of row data, if the model chose it."""
    powered = "weights" in given or settings.tempering
    suits = settings.response.takes_powers or not powered
    return settings if suits else plain(settings, ["family"])


def settled(settings: Settings, table: Table) -> Settings:
    """With all that depends on the table decided."""
    given = table.row_data.given()
    settings = replace(with_row_data(settings, given), random=random_slopes(settings, table))
    if settings.unshrunk:
        columns = feature_positions(table.schema, "unshrunk", settings.unshrunk, whole=True)
        settings = replace(settings, unshrunk=tuple(table.schema.features[j] for j in columns))
    clash = None
    if "censored" in given:
        clash = "censored= or event="
    elif settings.read_as == "counts" and ("weights" in given or settings.tempering):
        clash = "weights= or tempering= for a count"
    if settings.point_mass == DETECTED:
        found = (
            None if clash or not settings.response.takes_point else _pile(table.y, settings.read_as)
        )
        return replace(settings, point_mass=False if found is None else found)
    if settings.point is None:
        return settings
    if clash:
        raise ValueError(f"point_mass= does not combine with {clash}. Leave one of them out.")
    held, name = np.count_nonzero(table.y == settings.point), quote(table.schema.target)
    if not 0 < held < len(table.y):
        raise ValueError(
            f"point_mass={settings.point:g}, but {'every' if held else 'no'} row of {name} holds "
            "that value. Give the value that many rows hold exactly, after any formula."
        )
    return settings


def _pile(y: np.ndarray, read_as: str) -> float | None:
    """The least or the greatest value, if far more rows hold it than its neighbours suggest."""
    values, counts = np.unique(y, return_counts=True)
    if len(values) <= NEIGHBOURS:
        return None
    least = max(LEAST_ROWS, LEAST_SHARE * len(y))
    if read_as == "counts":
        # Rare or widely varying counts have many zeros too, but then fall off steadily.
        zeros, ones, twos = (np.count_nonzero(y == value) for value in range(3))
        excess = zeros * (twos + 1) > TALLER * (ones + 1) ** 2 and zeros > 2 * ones
        return 0.0 if excess and least <= zeros <= len(y) - least else None
    piles = [
        (own[0], float(values[end]))
        for end, own in ((0, counts), (-1, counts[::-1]))
        if max(least, TALLER * own[1 : 1 + NEIGHBOURS].max()) <= own[0] <= len(y) - least
    ]
    return max(piles)[1] if piles else None
