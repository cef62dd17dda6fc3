"""The options that a call leaves to the model, and that the table then decides."""

from dataclasses import replace
from typing import Any

import numpy as np

from dpm_shrink.support.messages import quote
from dpm_shrink.tables.table import Table
from dpm_shrink.zoo import DETECTED

from .naming import feature_positions
from .random_slopes import random_slopes
from .settings import Settings

LEAST_ROWS, LEAST_SHARE = 10, 0.03  # in a pile and beside it, or its chance could not be estimated
# Rounding fills neighbouring values about equally, so a pile must be taller than each of them.
TALLER, NEIGHBOURS = 3.0, 5


def plain(settings: Settings) -> Settings:
    """With each option that took the value of the row's `prefers` at the row's basic value."""
    basic: dict[str, Any] = {name: getattr(settings.row, name, None) for name in settings.unset}
    return replace(settings, unset=(), **basic)


def settled(settings: Settings, table: Table) -> Settings:
    """With random slopes and a point mass detected, and columns given as features' names."""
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
        is_possible = settings.response.takes_point and not clash
        return replace(settings, point_mass=is_possible and _pile(table.y, settings.read_as))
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


def _pile(y: np.ndarray, read_as: str) -> float | bool:
    """The least or the greatest value if far more rows hold it than its neighbours, else False."""
    values, counts = np.unique(y, return_counts=True)
    least = max(LEAST_ROWS, LEAST_SHARE * len(y))
    if len(values) <= NEIGHBOURS:
        return False
    if read_as == "counts":
        # Rare or widely varying counts have many zeros too, but then fall off steadily. So the
        # zeros are set against what a geometric fall from the ones to the twos implies.
        zeros, ones, twos = (np.count_nonzero(y == value) for value in range(3))
        excess = zeros * (twos + 1) > TALLER * (ones + 1) ** 2 and zeros > 2 * ones
        return 0.0 if excess and least <= zeros <= len(y) - least else False
    piles = [
        (inwards[0], float(values[end]))
        for end, inwards in ((0, counts), (-1, counts[::-1]))
        if max(least, TALLER * inwards[1 : 1 + NEIGHBOURS].max()) <= inwards[0] <= len(y) - least
    ]
    return max(piles)[1] if piles else False
