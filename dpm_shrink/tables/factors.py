"""A factor is one column of the table, or one expression in a formula, and how it is coded."""

import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from dpm_shrink.files import cells
from dpm_shrink.files.source import Column, Source, categorical
from dpm_shrink.support.messages import count, listing, quote

from .formulas.expressions import Expression
from .formulas.levels import Lead
from .non_covariates import Unusable, vet_labels, vet_numbers

_UNSEEN = -2  # the code of a level that training lacked, beside -1 for a missing cell


@dataclass(frozen=True)
class Factor:
    """One column or expression, with what training taught: its levels, or its basis."""

    name: str
    computed: bool = False  # the name is an expression, not a column
    levels: tuple[str, ...] | None = None
    width: int = 1  # more for a spline or polynomial basis
    state: list[dict[str, Any]] = field(default_factory=list, hash=False)  # knots, means

    @property
    def sources(self) -> tuple[str, ...]:
        """The table's columns that it reads."""
        return Expression(self.name).sources if self.computed else (self.name,)

    def size(self, all_levels: bool) -> int:
        """Its number of design columns. With `all_levels`, the reference level has a dummy too."""
        return self.width if self.levels is None else len(self.levels) - (not all_levels)

    def column_names(self, all_levels: bool) -> list[str]:
        if self.levels is not None:
            return [f"{self.name}[{level}]" for level in self.levels[0 if all_levels else 1 :]]
        if self.width == 1:
            return [self.name]
        return [f"{self.name}[{k + 1}]" for k in range(self.width)]

    def evaluate(self, source: Source) -> Column:
        """Numbers, (rows,) or (rows, width); or for a factor with levels, categories."""
        if self.computed:
            return Expression(self.name).evaluate(source, self.state, self.width)
        if self.levels is None:
            return source.numbers(self.name)
        source.distinct(self.name)  # refuses cells that hold containers
        # Without conversion, so that a level spelled "NA" or "01" finds itself.
        return categorical(source.columns[source.resolve(self.name)])

    def encode(self, source: Source, all_levels: bool = False, average: bool = False) -> np.ndarray:
        """The factor's design columns, (rows, columns)."""
        if self.levels is None:
            return np.asarray(self.evaluate(source)).reshape(len(source.index), self.width)
        codes = self.codes(source, average)[:, None]
        dummies = codes == np.arange(0 if all_levels else 1, len(self.levels))
        return np.where(codes < 0, np.nan, dummies)

    def codes(self, source: Source, average: bool = False) -> np.ndarray:
        """Each row's position in `levels`, or -1 if it is missing, or new and to `average`."""
        values, levels = categorical(self.evaluate(source)), self.levels or ()
        exact = {level: code for code, level in enumerate(levels)}
        respelled = {respell(level): code for code, level in enumerate(levels)}
        worded = any(isinstance(level, str) for level in respelled)
        lookup = []
        for text in map(cells.label, values.categories):
            new = not cells.is_absent(text) or (worded and text.lower() == "none")
            lookup.append(exact.get(text, respelled.get(respell(text), _UNSEEN if new else -1)))
        codes = np.array([*lookup, -1])[values.codes]
        strange = codes == _UNSEEN
        if strange.any() and not average:
            row = int(strange.argmax())
            raise ValueError(
                f"Column {quote(self.name)} has the level {quote(cells.label(values[row]))} in "
                f"{source.where(row)}, which the fit has not seen. Use one of {listing(levels)}, "
                'or make the cell missing; for a covariate, unseen="average" does that.'
            )
        if strange.any():
            examples = listing(map(cells.label, values[strange].unique()))
            source.notes.append(
                f"Column {quote(self.name)} has levels that the fit has not seen, in "
                f"{count(int(strange.sum()), 'row')}: {examples}. They were treated as unknown."
            )
        return np.where(strange, -1, codes)


def respell(text: str) -> object:
    """What a file may turn this level into: "01" comes back as 1, "TRUE" as True."""
    number = cells.parse_number(text, ".")
    return cells.TRUTH.get(text.lower(), text) if number is None else number


def learn(name: str, computed: bool, source: Source, requested: bool = False) -> Factor:
    """Decide from the training rows how a column or an expression is coded."""
    factor = Factor(name, computed)
    if source.matrix is not None and not computed:
        return factor
    values = factor.evaluate(source) if computed else source.values(name)
    if pd.isna(values).all():
        raise Unusable("has no values")
    if not computed:
        if isinstance(values, np.ndarray) and holds_numbers(values):
            vet_numbers(name, source, requested)
            return factor
        vet_labels(name, values, source)
    elif isinstance(values, np.ndarray):
        return replace(factor, width=1 if values.ndim == 1 else values.shape[1])

    seen = categorical(values).remove_unused_categories().categories
    levels = tuple(dict.fromkeys(map(cells.label, seen)))
    if all(isinstance(level, bool | np.bool_) for level in seen):
        levels = ("False", "True")  # both, even if one does not occur
    if len(levels) == 1:
        raise Unusable("has a single level")
    looks = Counter(map(appearance, levels))
    if alike := sorted((v for v in levels if looks[appearance(v)] > 1), key=appearance):
        source.notes.append(
            f"Column {quote(name)} has levels that look alike but count as different: "
            f"{listing(alike)}. Spell them the same if they are the same."
        )
    return replace(factor, levels=levels)


def led_by(levels: tuple[str, ...], leads: Iterable[Lead], name: str) -> tuple[str, ...]:
    """In the order that a formula asks for, so that the first is the reference."""
    for lead in leads:
        known = {respell(level): level for level in levels} | {level: level for level in levels}
        found = [known.get(level, known.get(respell(level))) for level in lead.levels]
        if lead.may_be_place and 1 <= (place := int(float(lead.levels[0]))) <= len(levels):
            if found[0] not in (None, levels[place - 1]):
                raise ValueError(
                    f"As the reference of {quote(name)}, {place} could be the level in that "
                    f"position, {quote(levels[place - 1])}, as in R, or the level of that name. "
                    f'Put the one you mean in quotes, as in ref="{found[0]}".'
                )
            found = [levels[place - 1]]
        if not any(found):
            raise ValueError(
                f"The formula names the level {quote(lead.levels[0])}, which {quote(name)} does "
                f"not have. Name one of {listing(levels)}."
            )
        levels = tuple(dict.fromkeys([*filter(None, found), *levels]))
    return levels


def appearance(level: str) -> str:
    """What is left of a level when case, spacing and a last full stop do not count."""
    return "".join(unicodedata.normalize("NFKC", level).casefold().split()).rstrip(".,;")


def holds_numbers(values: np.ndarray) -> bool:
    """Whether a converted column is numeric, perhaps with strays that `numbers` will name."""
    if values.dtype != object:
        return values.dtype.kind in "fiuc"
    numbers = sum(isinstance(value, float) for value in values)
    return numbers > 0 and 2 * numbers >= pd.notna(values).sum()
