"""The predictive distribution from its formulas, for one row of `mixed_table` at a time."""

from itertools import cycle
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

from dpm_shrink.models.terms.smooth import SURFACE

NUMERIC = {"a": 1, "b": 2}  # positions in the design
LEVELS = {"kind": {"p": None, "q": 3, "r": 4}, "flag": {False: None, True: 5}}


class Term(NamedTuple):
    weight: float
    linear: float  # with the drawn coefficients, for a complete row
    mean: float
    sd: float
    members: np.ndarray
    df: float  # infinite for normal noise


def smooth(layout, role, coef, x):
    """What a role's curves and surface add at the design row `x`."""
    total = 0.0
    for factor, column, shape, centre, weight, *_ in zip(
        coef, *layout.smooth.functions[role], strict=True
    ):
        if shape == SURFACE:
            value = layout.smooth.surface.at(layout, x[None])[0, column]
        else:
            value = np.interp(x[column], layout.knots[column], layout.shapes[column, :, shape])
        total += factor * weight * (value - centre)
    return total


def added(problem, draw, x, absent=None):
    """What a draw's common terms and effects of being missing add there."""
    layout = problem.layout
    total = smooth(layout, "mean", draw["smooth_coef"], x) if "smooth_coef" in draw else 0.0
    if "absent_coef" in draw and absent is not None:
        total += draw["absent_coef"] @ absent[layout.gaps - 1]
    return total


def terms(fit, train, row, fills=None):
    """One per draw and component, in the user's units. Draws take the designs `fills` in turn."""
    problem, found = fit._posterior.problem, []
    scaling, hyper = problem.scaling, problem.hyper.weights
    encoded = problem.table.schema.encode(row.to_frame().T)[0]
    designs = cycle(scaling.design(encoded) if fills is None else fills)
    for chain in fit._posterior.draws:
        full = chain.detailed()
        for d in range(len(full)):
            draw = {name: values[d] for name, values in full.per_draw.items()}
            held = {name: values[full.draw_of == d] for name, values in full.per_cluster.items()}
            count, here, x = draw["count"], [], next(designs)
            common, df = added(problem, draw, x, np.isnan(encoded[0])), draw.get("df", np.inf)
            for k in range(count + (("alpha" in draw or "gates" in draw) and "new_coef" in draw)):
                members, weight, filled = np.flatnonzero(draw["labels"] == k), 1.0, x
                held.setdefault("expected", held["coef"])
                curves = 0.0
                if "group_curves" in held:
                    curves = smooth(problem.layout, "group_curves", held["group_curves"][k], x)
                coef, expected, noise = (
                    held[name][k] if k < count else draw["new_" + name]
                    for name in ("coef", "expected", "noise")
                )
                if "gates" in draw:
                    taken = np.append(expit(draw["gates"] @ (x * problem.layout.informs)), 1)
                    sticks = np.array([v * np.prod(1 - taken[:h]) for h, v in enumerate(taken)])
                    empty = np.delete(sticks, held["stick"]).sum()
                    weight = sticks[held["stick"][k]] if k < count else empty
                if "alpha" in draw:
                    opens = (draw["alpha"] + count * hyper.discount) * (count < hyper.max_clusters)
                    density, filled = covariates(problem, draw, train.iloc[members], row, x)
                    weight = density * (len(members) - hyper.discount if k < count else opens)
                linear, mean = scaling.y_centre + scaling.y_scale * np.array(
                    [coef @ x + common + curves, expected @ filled + common + curves]
                )
                sd = np.sqrt(noise) * scaling.y_scale
                here.append(Term(weight, linear, mean, sd, members, df))
            total = sum(term.weight for term in here) * len(full) * len(fit._posterior.draws)
            found += [term._replace(weight=term.weight / total) for term in here]
    return found


def covariates(problem, draw, members, row, x):
    """The density of the row's observed cells, and its design with the others at their mean."""
    hyper, scaling, density, filled, n = (
        problem.hyper.covariates,
        problem.scaling,
        1.0,
        x.copy(),
        len(members),
    )
    for name, j in NUMERIC.items():
        if not problem.layout.informs[j]:
            continue
        at = list(problem.layout.numeric).index(j)
        n0, s0, rounding = (
            v[at] for v in (draw["x_precision"], draw["x_variance_scale"], problem.layout.rounding)
        )
        seen = (members[name].to_numpy() - scaling.x_centre[j - 1]) / scaling.x_scale[j - 1]
        mean, m0, df = seen.mean() if n else 0.0, hyper.covariate_mean, hyper.covariate_df + n
        squares = hyper.covariate_df * s0 + np.sum((seen - mean) ** 2 + rounding)
        squares += n0 * n / (n0 + n) * (mean - m0) ** 2
        centre = (n0 * m0 + n * mean) / (n0 + n)
        scale = np.sqrt(squares / df * (1 + 1 / (n0 + n)))
        if pd.isna(row[name]):
            filled[j] = centre
        else:
            density *= stats.t.pdf(np.sqrt((x[j] - centre) ** 2 + rounding) / scale, df) / scale
    for name, levels in LEVELS.items():
        if not problem.layout.informs[max(filter(None, levels.values()))]:
            continue
        prior = hyper.category_concentration
        shares = {v: (prior + sum(members[name] == v)) / (prior * len(levels) + n) for v in levels}
        if pd.isna(row[name]):
            for level, j in list(levels.items())[1:]:
                filled[j] = shares[level]
        else:
            density *= shares[row[name]]
    return density, filled
