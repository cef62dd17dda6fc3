"""Subjects' random intercepts in the log odds of a point mass.

Without them a subject's many zeros would count as independent, and a treatment given to whole
subjects would look far too certain. A response's `given` holds what is known of the log odds in
`MASS`, and the sd of the rest in `MASS_SD`. Where it lacks that, these functions change nothing.
"""

from typing import Any

import numpy as np
from scipy.special import expit, softmax

from dpm_shrink.models.responses.point_mass import MASS
from dpm_shrink.models.stored import Given

from .components import Components
from .links import linear

MASS_SD, MASS_INTERCEPTS = "mass_subject_sd", "mass_subject_intercepts"  # as they are stored
_PLACES = np.linspace(-5, 5, 21)  # of the trapezoid rule, which unlike Gauss's bears a wide sd
_MASSES = softmax(-(_PLACES**2) / 2)


def parameters(point: Any, components: Components) -> dict[str, Any]:
    """What a point mass at `point`, if any, adds to the `given` of every row."""
    found = {MASS_SD: components.get(MASS_SD)} if MASS_SD in components.per_draw else {}
    return found if point is None else found | {"point": point}


def averaged(given: Given) -> Given:
    """For rows that are taken one by one: with the log odds of each one's mean chance."""
    if MASS_SD not in given:
        return given
    chances = (expit(given[MASS] + place * given[MASS_SD]) for place in _PLACES)
    chance: Any = sum(map(np.multiply, _MASSES, chances))
    known = {name: values for name, values in given.items() if name != MASS_SD}
    return known | {MASS: linear("logit", chance)}


def sampled(given: Given, leads: Any, rng: np.random.Generator) -> Given:
    """With the intercepts drawn. Rows with the same one of `leads` share a subject."""
    if MASS_SD not in given:
        return given
    return shifted(given, given[MASS_SD] * rng.standard_normal(given[MASS].shape)[leads])


def as_drawn(given: Given, components: Components, numbers: np.ndarray) -> Given:
    """For rows of the training subjects with these `numbers`, which are -1 for any other."""
    if MASS_SD not in given:
        return given
    drawn = components.per_draw[MASS_INTERCEPTS][:, numbers].T[:, components.draw_of]
    known = numbers[:, None] >= 0
    return shifted(given, known * drawn, ~known * given[MASS_SD])


def shifted(given: Given, by: np.ndarray, sd: Any = 0.0) -> Given:
    """With this added to the log odds, and this `sd` left unknown."""
    return {**given, MASS: given[MASS] + by, MASS_SD: sd} if MASS_SD in given else given


def rough_gaps(given: Given, y: np.ndarray) -> tuple[np.ndarray, float]:
    """A normal stand-in for a row's likelihood of its intercept: the centre, and the information.

    A row at the point is roughly as if its log odds had been seen at 2, and any other at -2.
    """
    return np.where(y == given["point"], 2.0, -2.0) - given[MASS], 0.2
