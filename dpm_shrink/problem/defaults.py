"""The parts that a model prefers, which give way where a table or a method cannot have them."""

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


def plain(settings: Settings) -> Settings:
    """Without the preferred parts: the model that the same call gave before there were any."""
    own: dict[str, Any] = {name: getattr(settings.row, name, None) for name in settings.unset}
    return replace(settings, unset=(), **own)


def settled(settings: Settings, table: Table) -> Settings:
    """With all that depends on the table decided."""
    given = table.row_data.given()
    settings = replace(settings, random=random_slopes(settings, table))
    for option in ("unshrunk", "varying"):
        if items := getattr(settings, option):
            columns = feature_positions(table.schema, option, items, whole=True)
            names: Any = {option: tuple(table.schema.features[j] for j in columns)}
            settings = replace(settings, **names)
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
