"""The probability of each level of a response that has levels."""

import numpy as np
import pandas as pd
from scipy.special import softmax

from dpm_shrink.support.messages import quote
from dpm_shrink.tables.response import levels_at
from dpm_shrink.tables.row_data import RowData
from dpm_shrink.tables.schema import Schema

from .mixture import Predictive


def level_codes(schema: Schema) -> pd.Series:
    """The number that stands for each of the response's levels, indexed by the level."""
    if schema.classes:
        return pd.Series(range(len(schema.classes)), [*schema.classes])
    if not schema.response.levels:
        raise ValueError(
            f"The response {quote(schema.target)} was fitted as a number, so it has no levels to "
            'give the chances of. Fit it with family="bernoulli" or family="ordinal", or use '
            "fit.sample for the chance of any event."
        )
    return pd.Series(schema.scores, levels_at(schema.response.levels, np.array(schema.scores, int)))


def chances(predict: Predictive, X: np.ndarray, codes: pd.Series, row_data: RowData) -> np.ndarray:
    """(rows, level) predictive probabilities, rescaled since random effects need a quadrature."""
    logs = [predict.log_density(X, np.full(len(X), code, float), row_data) for code in codes]
    return softmax(np.column_stack(logs), axis=1)
