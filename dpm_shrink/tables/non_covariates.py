"""Columns that are no covariates as they stand: identifiers, dates, free text and the like."""

import re

import numpy as np
import pandas as pd

from dpm_shrink.files import cells, columns
from dpm_shrink.files.notes import Caution
from dpm_shrink.files.source import Column, Source, call, categorical
from dpm_shrink.support.messages import count, quote

from .limits import MAX_DUMMIES

MAX_LEVELS = 50
_ID_NAME = re.compile(r"(?:^|[\W_])(?i:id)$|[a-z](?:Id|ID)$")
_ROW_NUMBER_NAME = re.compile(
    r"(?i)|unnamed: \d+|index|idx|#|no\.?|nr\.?|obs|row[ _.]?(?:names?|num|number|nr)?|\.\.\.1"
)
_INDEX_NAME = re.compile(r"(?i)|unnamed: [\d.]+|index|level_\d|__index_level_\d__|\.\.\.1")
_DATE_NAME = re.compile(r"(?i)(?:^|[\W_])date(?:$|[\W_])")
# These are matched against a name's words, in lower case and separated by spaces.
_NUMBERED_THING = re.compile(
    r"(?:subj|subject|participant|patient|respondent|person|individual|student|customer|employee"
    r"|case|record|sample|specimen|observation|entry|serial|seq|key|rowid|[psu]id|seqn)"
    r"|id .+|.+ (?:no|nr|key|num|number)|(?:subj|subject|pat|patient|case|user)id"
)
_PERSON = re.compile(r"subj|subject|participant|patient|respondent|person")
_COUNTING_QUANTITY = re.compile(
    r"[a-z]\d*|.*\b(?:time|trend|period|(?:year|quarter|month|week|day|hour|minute|second)s?"
    r"|age|dose|step|trial|wave|rank|score|size|count)\b.*"
)
_MOMENT = re.compile(r".*\b(?:date|datetime|timestamp|datum|fecha|dob)\b.*|.+ (?:at|on|dt|ts)")
_MEASUREMENT = re.compile(r"[+-]?\d[\d.,]*\s(?:[^\W\d]|°)\S{0,7}|[+-]?\d[\d.,]*(?:[kcm]?[mgl]|°.)")


class Unusable(ValueError):
    """A column that is no covariate: left out if picked up implicitly, an error if asked for."""

    def __init__(self, name: str, reason: str, remedy: str | None = None) -> None:
        super().__init__(
            f"Column {quote(name)} {reason}. Leave it out" + (f", or {remedy}." if remedy else ".")
        )
        self.reason, self.remedy = reason, remedy
        self.recorded_remedy = remedy  # see `Caution.stands_for`


def vet_numbers(name: str, source: Source, requested: bool) -> None:
    numbers = source.numbers(name)
    present = numbers[~np.isnan(numbers)]
    whole = bool((present == np.round(present)).all())
    low, high = present.min(), present.max()
    if whole and (_ID_NAME.search(name) or (_ROW_NUMBER_NAME.fullmatch(name) and _differ(present))):
        raise _identifier(name)
    # Written as 20240131, or as a spreadsheet's count of days.
    dated = 1900_01_01 <= low <= high <= 2100_12_31 or 20_000 <= low <= high <= 60_000
    if whole and dated and _DATE_NAME.search(name):
        raise _dates(name)
    if requested:  # the signs below are weaker than the user's word
        return
    words = words_of(name)
    if low >= 10_000 and _are_dates(present, whole, bool(_MOMENT.fullmatch(words))):
        raise _dates(name)
    if not whole or low < 0 or len(present) < 4:
        return
    if _INDEX_NAME.fullmatch(name) and (name.lower() != "index" or low == 0):
        counting = np.mean(np.diff(present) == 1) >= 0.5
        if columns.numbers_rows(present) and (counting or name.lower() != "index"):
            raise _identifier(name)
    if 36_526 <= low < high <= 47_482 and len(present) >= 10:  # the years 2000 to 2029
        source.notes.append(
            Caution(
                f"Column {quote(name)} is fitted as a number, but could be a spreadsheet's dates. "
                "If it is, and no trend is wanted, leave it out with features=."
            )
        )
    steps = np.diff(present)
    issued = ((steps > 0).all() and not words.endswith(("num", "number"))) or high - low < 2 * len(
        present
    )
    if _NUMBERED_THING.fullmatch(words) and issued and _differ(present):
        raise _identifier(name)
    row_numbers = low <= 1 and len(present) >= 10 and (steps == 1).all()
    if row_numbers and name in ("X", "X.1") and len(source.columns) > 2:  # read.csv's name for them
        raise _identifier(name)
    if row_numbers and len(source.columns) > 2 and not _COUNTING_QUANTITY.fullmatch(words):
        doubt = "only numbers the rows"
    elif _PERSON.fullmatch(words) and len(np.unique(present)) > 5:
        doubt = "seems to say who a row is about"
    else:
        return
    source.notes.append(
        Caution(
            f"Column {quote(name)} {doubt}, and is fitted as a number. If it is an identifier, "
            "leave it out with features=."
        )
    )


def names_an_identifier(name: str) -> bool:
    return bool(_ID_NAME.search(name) or _NUMBERED_THING.fullmatch(words_of(name)))


def words_of(name: str) -> str:
    """In lower case, and separated by spaces."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))).lower()


def _differ(values: np.ndarray) -> bool:
    return len(np.unique(values)) == len(values)


def _are_dates(values: np.ndarray, whole: bool, named: bool) -> bool:
    low, high = values.min(), values.max()
    # Days since 1900 or 1960, and seconds or milliseconds since 1970.
    if named and any(a <= low and high <= b for a, b in ((1e4, 6e4), (5e8, 3e9), (5e11, 3e12))):
        return True
    for form, start, end in (("%Y%m%d", 1900_01_01, 2100_12_31), ("%Y%m", 1900_01, 2100_12)):
        if whole and start <= low and high <= end:
            distinct = np.unique(values).astype(int).astype(str)
            valid = pd.to_datetime(distinct, format=form, errors="coerce").notna().all()
            return bool(valid) and (named or len(distinct) >= (3 if "d" in form else 6))
    return False


def vet_labels(name: str, values: Column, source: Source) -> None:
    grouped = categorical(values).remove_unused_categories()
    levels = grouped.categories
    distinct, rows = len(levels), int(grouped.notna().sum())
    declared = isinstance(values, pd.Categorical)
    if not declared:
        some = levels[:: 1 + distinct // 2000]
        if values.dtype.kind in "mM" or 2 * sum(map(cells.is_date, some)) > len(some):
            raise _dates(name)
        if 2 * sum(bool(_MEASUREMENT.fullmatch(str(level))) for level in some) > max(10, len(some)):
            raise Unusable(
                name,
                f"holds numbers with units, such as {quote(levels[0])}",
                f"remove the units, or write {call('C', name)} in a formula if they are categories",
            )
        if any(map(cells.is_number, some)):
            _vet_numbers_among_words(name, grouped, source)
    if (
        distinct == rows > 4
        or distinct > max(10, rows / 2)
        or distinct > (MAX_DUMMIES if declared else MAX_LEVELS)
    ):
        reason = (
            f"looks like an identifier or free text ({distinct:,} different values in "
            f"{count(rows, 'row')}, such as {quote(levels[0])})"
        )
        dummies = f"write {call('C', name)} in a formula to get a dummy for each value"
        fewer = f"group its values into at most {MAX_DUMMIES:,} levels"
        unusable = Unusable(name, reason, dummies if distinct <= MAX_DUMMIES else fewer)
        unusable.recorded_remedy = dummies
        raise unusable


def _vet_numbers_among_words(name: str, grouped: pd.Categorical, source: Source) -> None:
    """Measurements are no categories, even where most cells say "<0.5" or "not detected"."""
    levels = np.asarray(grouped.categories, dtype=object)
    sizes = np.bincount(grouped.codes[grouped.codes >= 0])
    numeric = np.array([cells.is_number(level) for level in levels])
    words = [level for level in levels[~numeric] if cells.is_word(level)]
    if 2 * sizes[numeric].sum() >= sizes.sum():
        source.require_one_unit(name, np.asarray(grouped, dtype=object))
    bounds = [word for word in words if cells.is_bound(word)]
    if not words or len(words) - len(bounds) > 3:
        return
    # Grades such as 1, 2, >2 are few, whole and repeated.
    varied = numeric.sum() > 10 or numeric.sum() > max(2, sizes[numeric].sum() / 2)
    fractional = not all(cells.label(level).isdecimal() for level in levels[numeric])
    if varied or (bounds and (fractional or (numeric.sum() > 4 and words == bounds))):
        example = quote((bounds or words)[0])
        raise Unusable(
            name,
            f"mixes measurements with {'limits' if bounds else 'words'} such as {example}",
            "put a number in their place, such as half a detection limit, or write "
            f"{call('C', name)} in a formula if the values are categories",
        )


def _identifier(name: str) -> Unusable:
    return Unusable(
        name,
        "looks like an identifier",
        f"use it in a formula, as {call('I', name)} for a number or {call('C', name)} "
        "for categories",
    )


def _dates(name: str) -> Unusable:
    return Unusable(
        name, "holds dates or times", "turn it into a number, such as days since a start"
    )
