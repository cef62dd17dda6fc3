"""The covariates that an option lists, by name or by position."""

from collections.abc import Iterable, Sequence

from dpm_shrink.support.checks import one_of
from dpm_shrink.support.messages import listing
from dpm_shrink.tables.formulas.r_terms import squeezed
from dpm_shrink.tables.schema import Schema, Variable


def feature_positions(
    schema: Schema, option: str, items: Iterable[str | int], whole: bool = False
) -> list[int]:
    """Each item is a feature, a term, or a column with what a formula made of it, as log(time).

    A name that is both a feature's and a column's stands for all of those only if `whole`.
    """
    made: dict[str, list[int]] = {}
    for variable in schema.variables:
        if len(variable.sources) == 1:
            made.setdefault(variable.sources[0], []).extend(variable.columns)
    exact = schema.term_columns() | {name: [j] for j, name in enumerate(schema.features)}
    known = exact | made if whole else made | exact
    spelled, found = {squeezed(name): name for name in known}, []
    for item in items:
        if isinstance(item, int) and str(item) not in known and 0 <= item < len(schema.inputs):
            item = schema.inputs[item]
        name = str(item) if str(item) in known else spelled.get(squeezed(str(item)), str(item))
        found += known[one_of(f"{option} column", name, known, ". It has to be a covariate")]
    if outside := [schema.features[j] for j in found if j >= len(schema.regressors)]:
        raise ValueError(
            f"{option} names {listing(outside)}, which only cluster_on uses. Add it to the "
            "regression too."
        )
    return list(dict.fromkeys(found))


def named_variables(
    schema: Schema, option: str, items: tuple[str | int, ...] | None, usable: Sequence[Variable]
) -> Sequence[Variable]:
    """Those of the `usable` variables that an option lists, by name or position. None is all."""
    if items is None:
        return usable
    names = list(dict.fromkeys(name for v in usable for name in (v.name, *v.sources)))
    wanted: set[str] = set()
    for item in items:
        if isinstance(item, int) and str(item) not in names:
            if not 0 <= item < len(schema.inputs):
                raise ValueError(
                    f"{option} has position {item}, but there are {len(schema.inputs)} columns."
                )
            item = schema.inputs[item]
        wanted.add(one_of(f"{option} column", str(item), names))
    found = [v for v in usable if v.name in wanted or wanted.issuperset(v.sources)]
    if unmet := wanted - {name for v in found for name in (v.name, *v.sources)}:
        raise ValueError(
            f"{option} names {listing(sorted(unmet))}, which the formula has only together with "
            "other columns. Add it as a term of its own."
        )
    return found
