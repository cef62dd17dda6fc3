"""Signs that `censored=` or `event=` marks the wrong rows, or the wrong side."""

import re
from collections.abc import Iterator

import numpy as np

from dpm_shrink.files.notes import Caution
from dpm_shrink.support.messages import count, quote

from .formulas.expressions import Computed
from .non_covariates import words_of
from .row_data import Origin, RowData, described
from .schema import Schema
from .screening import some_rows, standardised

ENOUGH = 4.0  # evidence of an event indicator, in about standard errors
_MOST_TREND = 3.0  # of that evidence, from the lengths of the times alone
_PLAIN = ENOUGH + _MOST_TREND  # so only covariates can outweigh such a name
# What a name says, by the first pattern that matches one of its words: positive if it is that of an
# event, and negative if of censoring. "cens" proves little: in many published tables it is 1 where
# the event was seen.
_NAMES = (
    (r"uncens\w*|(?:not|non) ?cens\w*", _PLAIN),
    (r"cnsr|\w*censored|censoring", -_PLAIN),
    (r"\w*cens\w*", -3.0),
    (r"no|not|non|without|free", 0.0),
    (r"alive|lost|ongoing|active|surviv(?:ed|or|ing)", -_PLAIN),
    (r"events?|evt|dead|deaths?|died|deceased", _PLAIN),
    (r"fail(?:ed|ure)?|relapsed?|recur(?:red|rence)?", _PLAIN),
    (r"observed|occurred|churn(?:ed)?|default(?:ed)?|arrest(?:ed)?|progress(?:ed|ion)", _PLAIN),
    (r"\w*status|\w*stat|^d$|^e$|delta|outcome", 3.0),
)
_REMEDIES = {
    "censored": (
        "an event indicator",
        "censored= must be true where the event was not seen. If this is true where it was, pass "
        "it as event=, or give a column with its opposite, 1 minus this one.",
    ),
    "event": (
        "a flag for censoring",
        "A status must be true where the event was seen. If this is true where it was not, pass it "
        "as censored=, or write its opposite, as in Surv(time, flag == 0).",
    ),
}
_BELOW_LIMIT = r"non ?detects?|(?:not|un) ?detected|nd|b?lo[dq]|lloq|b[dq]l|blq|below|left"
_LEAST_PILE = 3


def censoring_notes(
    schema: Schema, X: np.ndarray, y: np.ndarray, row_data: RowData
) -> Iterator[str]:
    """At most one, for the likeliest mistake."""
    option = next((name for name, _ in schema.facts if name in _REMEDIES), None)
    if option is None or len(sides := np.unique(row_data.censored[row_data.censored != 0])) != 1:
        return  # whoever names both sides knows what they mean
    origin, flagged = dict(schema.facts)[option], row_data.censored != 0
    about, target = described(option, origin), quote(schema.target)
    words = words_of(origin) if isinstance(origin, str) else ""
    marks = f"{about} marks {count(int(flagged.sum()), 'row')} of {len(y):,}"
    if sides[0] < 0:
        if _at_lower_limits(-y, flagged):
            yield Caution(
                f"{marks} as left-censored, but they lie at the top of {target}. If their true "
                'values are higher still, mark them "right".'
            )
        elif _piled_at_lower_limits(y, ~flagged):
            yield Caution(
                f"{marks} as left-censored, but it is the others that lie at the bottom of "
                f'{target}. If those are below a detection limit, mark them "left" instead.'
            )
        return
    mistaken_for, opposite = _REMEDIES[option]
    to_left = 'give censored= a column with "left" in those rows and "none" in the others.'
    low = np.median(y[flagged]) < np.median(y[~flagged])
    if _is_pile(-y, ~flagged) and not _is_pile(y, flagged):
        yield Caution(
            f"{marks} as censored, and looks like {mistaken_for}: the rows that share the "
            f"largest {target}, as at the end of a study, are not marked. {opposite}"
        )
    elif _at_lower_limits(y, flagged) or (low and _has(_BELOW_LIMIT, words)):
        yield Caution(
            f"{marks} as right-censored, so that their true values are higher, but they lie at "
            f"the bottom of {target}. If they are below a detection limit, they are left-censored: "
            + to_left
        )
    elif _piled_at_lower_limits(y, ~flagged):
        yield Caution(
            f"{marks} as right-censored, and the others lie at the bottom of {target}. If those "
            f"are below a detection limit, they are the censored ones, on the left: {to_left}"
        )
    elif not _is_pile(-y, flagged):
        by_name = max(_name_of_event(origin) * (1 if option == "censored" else -1), 0.0)
        rows = some_rows(len(y))
        by_values = _evidence_of_events(X[rows], y[rows], flagged[rows])
        if by_name + by_values >= ENOUGH:
            signs = [sign for sign, own in (("name", by_name), ("values", by_values)) if own > 1]
            yield Caution(
                f"{marks} as censored, but by its {' and '.join(signs)} it looks like "
                f"{mistaken_for}. {opposite}"
            )


def _name_of_event(origin: Origin) -> float:
    """What its name says of the rows in which it is true, as in `_NAMES`."""
    text = re.sub(r"[\s`]", "", str(origin)) if isinstance(origin, Computed) else ""
    words, sign = words_of(origin) if isinstance(origin, str) else "", 1
    if compared := re.fullmatch(r"([\w.]+)(==|!=)(0|1|True|False|'.*'|\".*\")", text):
        name, relation, value = compared.groups()
        words = words_of(value if value[0] in "'\"" else name)
        sign = 1 if (relation == "==") != (value in ("0", "False")) else -1
    elif negated := re.fullmatch(r"\(?(?:not|1-)([\w.]+)\)?", text):
        words, sign = words_of(negated[1]), -1
    return sign * next((weight for pattern, weight in _NAMES if _has(pattern, words)), 0.0)


def _has(pattern: str, words: str) -> bool:
    return re.search(rf"\b(?:{pattern})\d*\b", words) is not None


def _is_pile(y: np.ndarray, own: np.ndarray) -> bool:
    """Whether many of these rows, and hardly others, share the least value."""
    _, sizes = np.unique(y, return_counts=True)
    pile = int(own[y == y.min()].sum())
    if len(sizes) < 3 or pile < max(_LEAST_PILE, 0.8 * sizes[0]):
        return False
    neighbours = np.mean(sizes[1:6])
    return bool(pile >= 3 * neighbours or (pile >= 10 and not own[y > y.min()].any()))


def _at_lower_limits(y: np.ndarray, own: np.ndarray) -> bool:
    """Whether these rows lie below all others, or on a few values that begin below the others."""
    inside, others = y[own], y[~own]
    limits = len(np.unique(inside))
    if inside.max() <= others.min() and inside.max() < others.max():
        # One early dropout, or two among few rows, may be the least by chance.
        return bool(np.mean(own) ** len(inside) < 0.01 and len(inside) > 1) or (
            limits == 1 and len(inside) >= _LEAST_PILE
        )
    shared = len(inside) / limits
    return bool(
        shared >= max(_LEAST_PILE, 2 * len(others) / len(np.unique(others)))
        and limits <= 10
        and inside.min() <= np.quantile(others, 0.02)
        and np.median(inside) < np.median(others)
        and inside.max() < np.quantile(others, 0.9)
    )


def _piled_at_lower_limits(y: np.ndarray, own: np.ndarray) -> bool:
    """Unlike the events before a study's end, which are low too but do not share their values."""
    shared = [rows.sum() / len(np.unique(y[rows])) for rows in (own, ~own)]
    return bool(shared[0] >= _LEAST_PILE * shared[1]) and _at_lower_limits(y, own)


def _evidence_of_events(X: np.ndarray, y: np.ndarray, flagged: np.ndarray) -> float:
    """Positive where the flagged rows behave like events, and the others like censored ones.

    The longest times tend to be censored, and covariates tend to tell when events come but not
    when censoring does. Early dropouts often undo the first, so it is never enough alone.
    """
    if flagged.all() or not flagged.any():
        return 0.0
    late = _hazard(y, np.ones(len(y), bool))
    trend = -float(standardised(late[:, None])[:, 0] @ standardised(flagged[:, None])[:, 0])
    trend = np.clip(trend / np.sqrt(len(y)), -_MOST_TREND, _MOST_TREND)
    Z = standardised(X)
    own, others = _predictability(Z, y, flagged), _predictability(Z, y, ~flagged)
    # A date of entry tells when censoring comes, so where both can be told that says little.
    told = max(own - 2 * others, 0.0) - max(others - 2 * own, 0.0)
    return float(trend + np.clip(told, -6.5, 6.5))


def _hazard(y: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Nelson and Aalen's cumulative hazard at each row's time."""
    _, place, sizes = np.unique(y, return_inverse=True, return_counts=True)
    at_risk = np.cumsum(sizes[::-1])[::-1]
    return np.cumsum(np.bincount(place, ends) / at_risk)[place]


def _predictability(Z: np.ndarray, y: np.ndarray, ends: np.ndarray) -> float:
    """The largest log-rank statistic of a covariate, beyond what chance gives so many."""
    residuals = standardised((ends - _hazard(y, ends))[:, None])[:, 0]
    largest = np.abs(residuals @ Z).max() / np.sqrt(len(y))
    return max(float(largest - np.sqrt(1 + 2 * np.log(Z.shape[1]))), 0.0)
