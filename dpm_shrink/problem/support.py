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
    remedy = f'That is outside the support of family="{settings.family}"'
    remedy += f", which is {family.support}" * bool(family.support) + ". Correct it"
    if family.takes_point and settings.point is None and bad.any():
        value = y[bad][0]
        remedy += f", or if rows hold {value:g} exactly, pass point_mass={value:g}" * (
            value in (0, 1)
        )
    refuse(bad, y, Source({}, index), f"The response {quote(target)}", remedy)
