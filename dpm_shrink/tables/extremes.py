"""Values so far from the rest of their column that they may be codes, such as -999."""

from collections.abc import Iterator, Mapping

import numpy as np

from dpm_shrink.support.messages import count, quote

GAP = 5  # in ranges of the other values: wider than a skewed measurement leaves
LEAST_ROWS = 20  # among fewer, such gaps arise by chance
FEW = 0.02  # a larger share of distinct values is a group, which is what the models are for


def extremes_notes(columns: Mapping[str, np.ndarray]) -> Iterator[str]:
    """At most one note for all of these columns, each (rows,)."""
    cases = [
        f"{quote(name)} has {count(len(far), 'value')} such as {far[0]:g}"
        for name, values in columns.items()
        if len(far := _far_out(values))
    ]
    if len(cases) > 3:
        cases[3:] = [f"likewise {count(len(cases) - 3, 'more column')}"]
    if cases:
        yield (
            f"Some values lie very far from the rest of their column: {'; '.join(cases)}. They are "
            "fitted as they are, and can dominate predictions. If they are errors or codes for a "
            "missing value, make them missing or drop their rows; if real, consider logarithms."
        )


def beyond_training(values: np.ndarray, trained: np.ndarray) -> np.ndarray:
    """Those of the new values that are very far from all of the training rows'."""
    low, high = trained.min(), trained.max()
    far = (values > high + GAP * (high - low)) | (values < low - GAP * (high - low))
    return values[far & (len(trained) >= LEAST_ROWS and len(np.unique(trained)) > 2)]


def _far_out(values: np.ndarray) -> np.ndarray:
    """The values beyond the widest gap, if they are few or all equal. The farthest comes first."""
    ordered = np.sort(values[~np.isnan(values)]) / 16  # so that no difference overflows
    if len(ordered) < LEAST_ROWS:
        return ordered[:0]
    gaps = np.diff(ordered)
    cut = gaps.argmax() + 1
    far, rest = sorted((ordered[:cut], ordered[cut:][::-1]), key=len)
    suspect = len(far) <= FEW * len(ordered) or far[0] == far[-1]
    graded = np.count_nonzero(np.diff(rest)) >= 2  # any gap is wide beside a constant
    apart = gaps[cut - 1] > GAP * abs(rest[-1] - rest[0])
    return 16 * far if suspect and graded and apart else far[:0]
