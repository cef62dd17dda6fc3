"""Random effects in the user's units, where an intercept is at 0 of the slopes' columns."""

from itertools import combinations
from typing import Any

import numpy as np

from dpm_shrink.models.stored import Stored
from dpm_shrink.models.terms.subjects import SubjectsRecord

from .posing import Problem


def effect_names(problem: Problem) -> list[str]:
    return ["intercept", *map(str, problem.settings.random or ())]


def pair_names(problem: Problem) -> list[str]:
    """The names of the correlations between the effects."""
    return [" ~ ".join(pair) for pair in combinations(effect_names(problem), 2)]


def conversion(problem: Problem) -> np.ndarray:
    """The (effects, effects) matrix from a subject's effects in working units to the user's."""
    scaling, random = problem.scaling, problem.layout.random
    places = np.append(0, () if random is None else random).astype(int)
    each = np.arange(1 + len(scaling.x_scale)) == places[:, None]
    return scaling.y_scale * scaling.coefficients(each, of_response=False)[:, places].T


def variation(problem: Problem, stored: Stored, xp: Any = np) -> dict[str, Any]:
    """`subject_sd`, any `subject_slope_sd`, `subject_corr` and `mass_subject_sd`; or nothing.

    `stored` has the fields of a `SubjectsRecord`, with any leading axes, and `xp` is NumPy or
    jax.numpy. With A the `conversion` and L a root of the effects' covariance in working units, the
    covariance in the user's units is (AL)(AL)ᵀ.
    """
    record = SubjectsRecord.of(stored)
    if (sd := record.subject_sd) is None:
        return {}
    of_mass = {name: values for name, values in stored.items() if name == "mass_subject_sd"}
    if problem.layout.random is None:
        return {"subject_sd": sd * problem.scaling.y_scale} | of_mass
    rows = record.root(xp)
    root = xp.stack([xp.stack([*row, *[0 * sd] * (len(rows) - len(row))], -1) for row in rows], -2)
    matrix = conversion(problem)
    units = abs(matrix).max(axis=1)  # kept out of the squares, which might overflow
    root = matrix / units[:, None] @ root
    sds = xp.linalg.norm(root, axis=-1)
    unit = root / sds[..., None]
    return of_mass | {
        "subject_sd": sds[..., 0] * units[0],
        "subject_slope_sd": sds[..., 1:] * units[1:],
        "subject_corr": (unit @ unit.mT)[..., *np.triu_indices(len(rows), 1)],
    }
