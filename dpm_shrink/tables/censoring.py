"""A warning where `censored=` or `event=` seems to mark the wrong rows, or the wrong side.

An event indicator that is taken for a censoring flag, or the reverse, fits without complaint and
gives wrong slopes. It is recognised by its column's name, or by rows that are tied at a limit.
Under random censoring, a flag with a neutral name cannot be checked.
"""

import re
from collections.abc import Iterator

import numpy as np

from dpm_shrink.support.messages import count, quote

from .non_covariates import words_of
from .row_data import Origin, RowData, described
from .schema import Schema

# What a name says of the rows in which it is true: 1 for an event, -1 for censoring. The first
# match counts. "cens" says nothing, as many published tables have it 1 where the event was seen.
_NAMES = (
    (r"uncens\w*|(?:not|non) ?cens\w*", 1),
    (r"cnsr|\w*censored|censoring", -1),
    (r"\w*cens\w*|no|not|non|without|free", 0),
    (r"alive|lost|ongoing|active|surviv(?:ed|or|ing)", -1),
    (r"events?|evt|dead|deaths?|died|deceased|fail(?:ed|ure)?|relapsed?|recur(?:red|rence)?", 1),
    (r"observed|occurred|churn(?:ed)?|default(?:ed)?|arrest(?:ed)?|progress(?:ed|ion)", 1),
    (r"\w*status|^d$|delta", 1),
)
_INVERTED = {
    "censored": "an event indicator. censored= must be true where the event was not seen. If this "
    "is true where it was, pass it as event=.",
    "event": "a flag for censoring. A status must be true where the event was seen. If this is "
    "true where it was not, pass it as censored=, or write Surv(time, flag == 0).",
}
_TIES = 3  # this many times the usual number of rows on one value is more than rounding gives


def censoring_notes(schema: Schema, y: np.ndarray, row_data: RowData) -> Iterator[str]:
    """At most one note, for the likeliest mistake."""
    if row_data.censored is None or len(sides := {*row_data.censored} - {0}) != 1:
        return  # whoever names both sides knows what they mean
    option, origin = next(fact for fact in schema.facts if fact[0] in _INVERTED)
    flagged, is_right = row_data.censored != 0, sides == {1}
    side, other_side = ("right", "left") if is_right else ("left", "right")
    times = y if is_right else -y  # so that censored values are lower bounds
    marks = f"{described(option, origin)} marks {count(int(flagged.sum()), 'row')} of {len(y):,}"
    marks += f" as {side}-censored"
    at_limit = (
        f"lie at the {'bottom' if is_right else 'top'} of {quote(schema.target)}, as at a "
        f'detection limit. If so, give censored= a column with "{other_side}" in those rows and '
        '"none" in the others.'
    )
    if _are_tied_at_end(times, ~flagged):
        yield f"{marks}, but not those tied at the limit, so it looks like {_INVERTED[option]}"
    elif _are_at_lower_limits(times, flagged):
        yield f"{marks}, but they {at_limit}"
    elif _are_at_lower_limits(times, ~flagged):
        yield f"{marks}, but the others {at_limit}"
    elif is_right and _meaning_of_name(origin) == (1 if option == "censored" else -1):
        yield f"{marks}, but by its name it looks like {_INVERTED[option]}"


def _meaning_of_name(origin: Origin) -> int:
    """As in `_NAMES`. Whoever writes an expression has looked at the coding, and is believed."""
    words = words_of(origin) if isinstance(origin, str) else ""
    found = (sign for pattern, sign in _NAMES if re.search(rf"\b(?:{pattern})\d*\b", words))
    return next(found, 0)


def _are_tied_at_end(times: np.ndarray, rows: np.ndarray) -> bool:
    """Whether many of `rows` and few others share the longest time, as at a study's end."""
    sizes = np.unique(times, return_counts=True)[1]
    tied = rows[times == times.max()]
    return len(sizes) > 2 and tied.mean() > 0.8 and tied.sum() >= _TIES * sizes[-6:-1].mean()


def _are_at_lower_limits(times: np.ndarray, rows: np.ndarray) -> bool:
    """Whether `rows` are tied on a few low values, while the other rows vary from there upwards."""
    inside, others = times[rows], times[~rows]
    limits = len(np.unique(inside))
    tied = min(len(inside), len(np.unique(others))) >= _TIES * limits
    return tied and inside.min() <= others.min() and np.median(inside) < np.median(others)
