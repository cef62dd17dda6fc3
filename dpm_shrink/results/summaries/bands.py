"""The median and a central interval of some draws, as the columns of a table."""

import numpy as np

from dpm_shrink.support.checks import share

BANDS = "median", "lower", "upper"
DIFFERENCES = "difference", "difference_lower", "difference_upper"


def bands(draws: np.ndarray, prob: float, names: tuple[str, ...] = BANDS) -> dict[str, np.ndarray]:
    """From (..., draw), with the other axes flattened. `prob` is the interval's probability."""
    tail = (1 - share("prob", prob)) / 2
    points = np.quantile(np.sort(draws), [0.5, tail, 1 - tail], axis=-1)  # faster once sorted
    return dict(zip(names, points.reshape(3, -1), strict=True))
