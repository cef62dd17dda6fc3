"""Products and powers, less what their lower-order terms explain of them.

With years from 2000, year × arm is nearly 2000 × arm, and a sparse prior would keep only one of the
two. Less its least squares fit on year and arm, it is the same column wherever years begin. The
model's span is unchanged, and its coefficients convert back exactly.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from itertools import product

import numpy as np

from dpm_shrink.tables.factors import Factor
from dpm_shrink.tables.formulas.expressions import Expression
from dpm_shrink.tables.schema import Schema

from .scaling import Scaling

Powers = frozenset[tuple[str, int]]  # of each column or other factor in a product
ROUNDING = 1e-13  # of a column's largest value. With no more left of it, its margins explain it all


def with_margins(scaling: Scaling, schema: Schema, X: np.ndarray, random: Collection) -> Scaling:
    """The scaling that takes from each product its least squares fit on its lower-order terms.

    `random` names the features with random slopes, whose margins must have random slopes too.
    """
    if not (blocks := [*_blocks(schema, np.isin(schema.features, list(random)))]):
        return scaling
    centre, scale, entries = scaling.x_centre.copy(), scaling.x_scale.copy(), []
    centred = scaling.centred(X)
    for columns, margins in blocks:
        whole = ~np.isnan(X[:, columns]).any(axis=1)
        margins = margins[np.isfinite(scale[margins])]
        if whole.sum() < 2:
            continue
        basis = np.column_stack([np.ones(len(X)), centred[:, margins] / scale[margins]])
        coef = np.linalg.lstsq(basis[whole], centred[:, columns][whole], rcond=1e-10)[0]
        centred[:, columns] = left = (centred[:, columns] - basis @ coef) * whole[:, None]
        largest = np.maximum(abs(X[:, columns][whole]).max(axis=0), 1e-300)
        spread = np.sqrt(np.mean((left[whole] / largest) ** 2, axis=0))
        centre[columns] += coef[0]
        scale[columns] = np.where(spread > ROUNDING, spread * largest, np.inf)
        pairs = np.array([*product(margins, columns)]).reshape(-1, 2)
        entries.append(np.column_stack([pairs, (coef[1:] / scale[margins, None]).ravel()]))
    if not entries:
        return scaling
    return scaling._replace(x_centre=centre, x_scale=scale, x_margins=np.vstack(entries))


def _blocks(schema: Schema, sloping: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The positions of products that have the same margins, and of those, lowest order first."""
    columns: dict[Powers, list[int]] = defaultdict(list)
    for column, powers in enumerate(_powers(schema)):
        columns[powers].append(column)
    derived = [j for variable in schema.variables if variable.derived for j in variable.columns]
    is_derived = np.isin(np.arange(len(sloping)), derived)
    categories = {factor.name for factor in schema.factors if factor.levels}
    by_part = defaultdict(list)  # each under its first part, so that not all pairs are compared
    for powers in columns:
        by_part[min(powers)[0]].append(powers)
    for powers in sorted(columns, key=lambda each: sum(power for _, power in each)):
        highest, products = dict(powers), np.array(columns[powers])
        # Categories have no origin to move.
        if categories.issuperset(highest) or not is_derived[products].any():
            continue
        lower = (other for name in sorted(highest) for other in by_part[name] if other != powers)
        lower = (other for other in lower if all(k <= highest.get(name, 0) for name, k in other))
        margins = np.array([j for other in lower for j in columns[other]], int)
        margins = margins[sloping[margins]] if sloping[products].any() else margins
        if len(margins):
            yield products[is_derived[products]], margins


def _powers(schema: Schema) -> Iterator[Powers]:
    """Of each design column."""
    for term in schema.terms:
        for parts in product(*(_of_factor(factor, full) for factor, full in term)):
            yield frozenset(sum(parts, Counter[str]()).items())


def _of_factor(factor: Factor, all_levels: bool) -> list[Counter[str]]:
    found = factor.computed and not factor.levels and Expression(factor.name).powers(factor.width)
    return found or [Counter([factor.name])] * factor.size(all_levels)
