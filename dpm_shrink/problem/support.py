"""Responses that their family cannot have."""

import numpy as np
import pandas as pd

from dpm_shrink.files.source import Source
from dpm_shrink.models.parts import Response
from dpm_shrink.support.messages import quote
from dpm_shrink.tables.row_data import refuse

from .settings import Settings


def require_possible(
    response: Response, settings: Settings, y: np.ndarray, target: str, index: pd.Index
) -> None:
    """A missing response passes, and so does one at the point mass."""
    bad, family = ~np.isnan(y) & (y != settings.point), settings.response
    bad[bad] = ~response.possible(y[bad])
    if not bad.any():
        return
    remedy = f'That is outside the support of family="{settings.family}"'
    remedy += f", which is {family.support}" * bool(family.support)
    remedy += f". {_way_on(response, settings, y, y[bad], target)}"
    refuse(bad, y, Source({}, index), f"The response {quote(target)}", remedy)


def _way_on(
    response: Response, settings: Settings, y: np.ndarray, bad: np.ndarray, target: str
) -> str:
    y = y[~np.isnan(y)]
    term = target if target.isidentifier() or "(" in target else f"`{target}`"
    if response.link == "logit" and not response.discrete and (said := _for_shares(y, term)):
        return said
    ways = ["Correct it"]
    if settings.response.takes_point and settings.point is None and bad[0] in (0, 1):
        ways.append(
            f"if rows hold {bad[0]:g} exactly and none is censored, pass point_mass={bad[0]:g}"
        )
    if response.link == "log" and bad[0] == 0:
        ways.append(f"if it stands for less than one unit, write maximum({term}, 0.5) in a formula")
    if response.link == "log" and bad[0] <= 0:
        ways.append('if it can be 0 or less, as a logarithm can, pass family="gaussian"')
    return "; or ".join(ways)


def _for_shares(y: np.ndarray, term: str) -> str | None:
    """The way on for percentages, and for shares that hold both 0 and 1."""
    is_percent = 1 < y.max() <= 100 and np.mean(y > 1) > 0.1
    share, top = (f"{term} / 100", 100) if is_percent else (term, 1)
    ends, said = [end for end in (0, 1) if end * top in y], []
    if y.min() < 0 or y.max() > top or not (is_percent or len(ends) == 2):
        return None
    if is_percent:
        said.append(f"If these are percentages, make them shares, with {share} left of the ~")
    if len(ends) == 2:  # as in Smithson and Verkuilen (2006)
        said.append(
            "A point mass can hold only one end. Move both inwards, with "
            f"({share} * {len(y) - 1} + 0.5) / {len(y)} left of the ~ and no point_mass="
        )
    elif ends:
        said.append(f"Rows at {ends[0] * top} then need point_mass={ends[0]}")
    said.append('For successes out of a known number, use family="binomial" with trials=')
    return ". ".join(said)
