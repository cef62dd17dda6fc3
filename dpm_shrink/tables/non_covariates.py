"""Columns that are no covariates as they stand: identifiers, dates, free text and the like."""

import re

import numpy as np
import pandas as pd

from dpm_shrink.files import cells
from dpm_shrink.files.source import Column, Source, call, categorical
from dpm_shrink.support.messages import count, quote

MAX_LEVELS = 50  # of text: with more it is likelier a name than a category
MAX_DUMMIES = 10_000  # levels of a declared category, beyond which memory runs out
_ID_NAME = re.compile(r"(?:^|[\W_])(?i:id)$|[a-z](?:Id|ID)$")
# What pandas and R call a saved index, which may repeat where tables were stacked.
_INDEX_NAME = re.compile(r"|Unnamed: [\d.]+|level_\d|__index_level_\d__|\.\.\.1")
_ROW_NUMBER_NAME = re.compile(r"(?i)index|idx|#|n[or]\.?|obs|row[ _.]?(?:names?|num|number|nr)?")
# These are matched against `words_of` a name.
_PERSON = re.compile(r"subj|subject|participant|patient|respondent|person")
_NUMBERED_THING = re.compile(
    rf"{_PERSON.pattern}|individual|student|customer|employee|case|record|sample|specimen"
    r"|observation|entry|serial|seq|key|rowid|[psu]id|seqn"
    r"|id .+|.+ (?:no|nr|key|num|number)|(?:subj|subject|pat|patient|case|user)id"
)
_COUNTING_QUANTITY = re.compile(
    r"[a-z]\d*|.*\b(?:time|trend|period|(?:year|quarter|month|week|day|hour|minute|second)s?"
    r"|age|dose|step|trial|wave|rank|score|size|count)\b.*"
)
_MOMENT = re.compile(r".*\b(?:date|datetime|timestamp|datum|fecha|dob)\b.*|.+ (?:at|on|dt|ts)")
_MEASUREMENT = re.compile(r"[+-]?\d[\d.,]*\s(?:[^\W\d]|°)\S{0,7}|[+-]?\d[\d.,]*(?:[kcm]?[mgl]|°.)")
_DATES = "holds dates or times", "turn it into a number, such as days since a start"


class Unusable(ValueError):
    """A column that is no covariate: left out if picked up implicitly, an error if asked for."""

    def __init__(self, reason: str, remedy: str | None = None) -> None:
        super().__init__(reason)
        self.reason, self.remedy = reason, remedy


def vet_numbers(name: str, source: Source, requested: bool) -> None:
    """Raise `Unusable` for identifiers and dates, and warn of a column that may be an identifier.

    A column that was `requested` by name is refused only where its name leaves no doubt.
    """
    numbers, words = source.numbers(name), words_of(name)
    values = numbers[~np.isnan(numbers)]
    if _are_dates(values, bool(_MOMENT.fullmatch(words)), requested):
        raise Unusable(*_DATES)
    if (values % 1).any():
        return
    distinct = len(np.unique(values))
    all_differ = distinct == len(values)
    is_id = _ID_NAME.search(name) or _INDEX_NAME.fullmatch(name)
    if is_id or (all_differ and _ROW_NUMBER_NAME.fullmatch(name)):
        raise _identifier(name)
    if requested or values.min() < 0 or len(values) < 4:
        return
    steps = np.diff(values)
    # Issued numbers rise or lie close together. A count such as "part number" may rise too.
    rise = (steps > 0).all() and not words.endswith(("num", "number"))
    issued = all_differ and (rise or values.max() < values.min() + 2 * len(values))
    stacked = name == "index" and values.min() == 0 and np.mean(steps == 1) >= 0.5
    counts_rows = values[0] <= 1 and (steps == 1).all() and len(values) >= 10
    counts_rows = counts_rows and len(source.columns) > 2  # else it is the only covariate
    by_read_csv = counts_rows and name in ("X", "X.1")  # R's name for saved row numbers
    if stacked or by_read_csv or (issued and _NUMBERED_THING.fullmatch(words)):
        raise _identifier(name)
    names_people = _PERSON.fullmatch(words) and distinct > 5
    if names_people or (counts_rows and not _COUNTING_QUANTITY.fullmatch(words)):
        source.notes.append(
            f"Column {quote(name)} seems only to number the rows or the subjects, and is fitted "
            "as a number. If it is an identifier, leave it out with features=."
        )


def names_an_identifier(name: str) -> bool:
    return bool(_ID_NAME.search(name) or _NUMBERED_THING.fullmatch(words_of(name)))


def words_of(name: str) -> str:
    """A name in lower case with spaces between its words: "patient no" for PatientNo."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))).lower()


def _are_dates(values: np.ndarray, named: bool, requested: bool) -> bool:
    """Whether they are all valid like 20240131 or 202401, or count time under a date's name."""
    low, high = values.min(), values.max()
    # Without a date's name, it takes this many distinct valid values to rule out chance.
    for form, scale, least in (("%Y%m%d", 10_000, 3), ("%Y%m", 100, 6)):
        if 1900 * scale < low and high < 2101 * scale and not (values % 1).any():
            distinct = np.unique(values).astype(int).astype(str)
            valid = pd.to_datetime(distinct, format=form, errors="coerce").notna().all()
            return valid and (named or (len(distinct) >= least and not requested))
    # Days since 1900 or 1960, and seconds or milliseconds since 1970.
    spans = (1e4, 6e4), (5e8, 3e9), (5e11, 3e12)
    return named and not requested and any(a <= low and high <= b for a, b in spans)


def vet_labels(name: str, values: Column, source: Source) -> None:
    """Raise `Unusable` for text that is no category: dates, measurements, names or free text."""
    grouped = categorical(values).remove_unused_categories()
    levels = grouped.categories
    distinct, rows = len(levels), int(grouped.notna().sum())
    declared = isinstance(values, pd.Categorical)
    if not declared:
        some = levels[:: 1 + distinct // 2000]  # a sample is enough, and quick
        if values.dtype.kind in "mM" or 2 * sum(map(cells.is_date, some)) > len(some):
            raise Unusable(*_DATES)
        if 2 * sum(bool(_MEASUREMENT.fullmatch(str(level))) for level in some) > max(10, len(some)):
            raise Unusable(
                f"holds numbers with units, such as {quote(levels[0])}",
                f"remove the units, or write {call('C', name)} in a formula if they are categories",
            )
        if any(map(cells.is_number, some)):
            _vet_numbers_among_words(name, grouped, source)
    most = min(MAX_DUMMIES if declared else MAX_LEVELS, max(10, rows / 2))
    if distinct > most or distinct == rows > 4:
        raise Unusable(
            f"looks like an identifier or free text ({distinct:,} different values in "
            f"{count(rows, 'row')}, such as {quote(levels[0])})",
            f"write {call('C', name)} in a formula to get a dummy for each value",
        )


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
            f"mixes measurements with {'limits' if bounds else 'words'} such as {example}",
            "put a number in their place, such as half a detection limit, or write "
            f"{call('C', name)} in a formula if the values are categories",
        )


def _identifier(name: str) -> Unusable:
    remedy = f"write {call('I', name)} for a number or {call('C', name)} for categories"
    return Unusable("looks like an identifier", f"{remedy} in a formula")
