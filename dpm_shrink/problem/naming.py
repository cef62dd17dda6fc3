"""The covariates that an option lists, by name or by position among the table's columns."""

from collections.abc import Collection, Iterable

from dpm_shrink.support.checks import one_of
from dpm_shrink.support.messages import listing
from dpm_shrink.tables.formulas.r_terms import squeezed
from dpm_shrink.tables.schema import Schema, Variable

Items = Iterable[str | int]


def _name(schema: Schema, option: str, item: str | int, known: Collection[str]) -> str:
    """The one of the `known` names that an item stands for. Spaces in a term do not count."""
    if isinstance(item, int) and str(item) not in known:
        if not 0 <= item < (width := len(schema.inputs)):
            raise ValueError(f"{option} has position {item}, but there are {width} columns.")
        item = schema.inputs[item]
    spelled = {squeezed(name): name for name in known} if str(item) not in known else {}
    name = spelled.get(squeezed(str(item)), str(item))
    return one_of(f"{option} column", name, known, ". It has to be a covariate")


def feature_positions(schema: Schema, option: str, items: Items, whole: bool = False) -> list[int]:
    """Positions among the features, for options that bear on single slopes.

    Each item is a feature, a term, or a column with what a formula made of it, as log(time). A name
    that is both a feature's and a column's stands for all of those only if `whole`.
    """
    made: dict[str, list[int]] = {}
    for variable in schema.variables:
        if len(variable.sources) == 1:
            made.setdefault(variable.sources[0], []).extend(variable.columns)
    exact = schema.term_columns() | {name: [j] for j, name in enumerate(schema.features)}
    known = exact | made if whole else made | exact
    found = [j for item in items for j in known[_name(schema, option, item, known)]]
    if outside := [schema.features[j] for j in found if j >= len(schema.regressors)]:
        raise ValueError(
            f"{option} names {listing(outside)}, which only cluster_on uses. Add it as a term too."
        )
    return list(dict.fromkeys(found))


def named_variables(
    schema: Schema, option: str, items: Items | None, usable: list[Variable]
) -> list[Variable]:
    """Those of the `usable` variables that the items name, or name every source of. None is all."""
    if items is None:
        return usable
    known = dict.fromkeys(name for v in usable for name in (v.name, *v.sources))
    wanted = {_name(schema, option, item, known) for item in items}
    found = [v for v in usable if v.name in wanted or wanted.issuperset(v.sources)]
    if unmet := wanted - {name for v in found for name in (v.name, *v.sources)}:
        raise ValueError(
            f"{option} names {listing(sorted(unmet))}, which the formula has only together with "
            "other columns. Add it as a term by itself."
        )
    return found
