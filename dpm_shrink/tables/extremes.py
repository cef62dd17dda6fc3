"""Values so far from the rest of their column that they may be codes, such as -999."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from dpm_shrink.files.notes import Caution
from dpm_shrink.support.messages import count, listing, quote

from .row_data import Origin, RowData, described

GAP = 5  # in ranges of the other values
LEAST_ROWS = 20
FEW = 0.02  # a larger share of distinct values is a group, which is what the models are for
NAMED = 3


def extremes_note(columns: Mapping[str, np.ndarray]) -> str | None:
    found = {name: far for name, values in columns.items() if len(far := _far_out(values))}
    if not found:
        return None
    cases = [
        f"{quote(name)} has {count(len(far), 'value')} such as {far[0]:g}"
        for name, far in list(found.items())[:NAMED]
    ]
    if len(found) > NAMED:
        cases.append(f"likewise {listing(list(found)[NAMED:])}")
    return (
        f"Some values lie very far from the rest of their column: {'; '.join(cases)}. They are "
        "fitted as they are, and can dominate predictions. If they are errors or codes for a "
        "missing value, make them missing; if they are real, consider logarithms."
    )


def extreme_row_data_notes(
    origins: Iterable[tuple[str, Origin]], row_data: RowData
) -> Iterator[str]:
    for name, origin in origins:
        numeric = name not in ("censored", "event", "subject")
        if numeric and len(far := _far_out(getattr(row_data, name))):
            yield Caution(_about_option(name, origin, far, "the rest"))


def beyond_training_notes(
    name: str, column: str, values: np.ndarray, trained: np.ndarray
) -> Iterator[str]:
    """One trial, a unit of exposure and no offset are how a rate is asked for, so they pass."""
    far = beyond_training(values, trained)
    if len(far := far[far != (0 if name == "offset" else 1)]):
        others = f"those in training ({trained.min():g} to {trained.max():g})"
        yield _about_option(name, column, far, others)


def beyond_training(values: np.ndarray, trained: np.ndarray) -> np.ndarray:
    """Those of the new values that are very far from all of the training rows'."""
    low, high = trained.min(), trained.max()
    far = (values > high + GAP * (high - low)) | (values < low - GAP * (high - low))
    return values[far & (len(trained) >= LEAST_ROWS and len(np.unique(trained)) > 2)]


def _about_option(name: str, origin: Origin, far: np.ndarray, others: str) -> str:
    return (
        f"{described(name, origin)} has {count(len(far), 'value')} such as {far[0]:g}, very far "
        f"from {others}. They are used as they are. If they are errors or codes for a missing "
        "value, correct them or drop their rows."
    )


def _far_out(values: np.ndarray) -> np.ndarray:
    """Those beyond the widest gap, if they are few or all equal. The farthest comes first."""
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
