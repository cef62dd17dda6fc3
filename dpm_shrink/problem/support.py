"""The error for a response that its family cannot have, with the ways to go on."""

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
    """Raises a ValueError that names the first row outside the family's support.

    A missing response passes, and so does one at the point mass.
    """
    bad, family = ~np.isnan(y) & (y != settings.point), settings.response
    bad[bad] = ~response.possible(y[bad])
    if not bad.any():
        return
    term = target if target.isidentifier() or "(" in target else f"`{target}`"
    ways, first = ["Correct it"], y[bad][0]
    if response.link == "logit" and not response.discrete:
        if np.nanmax(y) > 1:
            term = f"{term} / 100"
            ways.append(f"For percentages, make shares with {term} left of the ~")
        ways.append("Rows at one end need point_mass=0 or 1")
        inwards = f"({term} * {len(y) - 1} + 0.5) / {len(y)}"  # Smithson and Verkuilen (2006)
        ways.append(f"Move both inwards, with {inwards} left of the ~, if rows hold 0 and 1")
        ways.append('For successes out of a known number, use family="binomial" with trials=')
    elif family.takes_point and settings.point is None and first in (0, 1):
        ways.append(f"If rows hold it exactly and none is censored, pass point_mass={first:g}")
    if response.link == "log" and first <= 0:
        ways.append(f"If 0 stands for less than one unit, write maximum({term}, 0.5) in a formula")
        ways.append('If it can be 0 or less, as a logarithm can, pass family="gaussian"')
    support = f", which is {family.support}" if family.support else ""
    remedy = f'That is outside the support of family="{settings.family}"{support}'
    refuse(bad, y, Source({}, index), f"The response {quote(target)}", ". ".join([remedy, *ways]))
