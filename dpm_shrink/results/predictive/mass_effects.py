"""Subjects' own intercepts in the log odds of a point mass.

A response's `given` holds what is known of them in `MASS`, and the sd of the rest in `MASS_SD`.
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


def averaged(given: Given) -> Given:
    """For rows that are taken one by one: with the log odds of each one's mean chance."""
    if MASS_SD not in given:
        return given
    each = (expit(given[MASS] + place * given[MASS_SD]) for place in _PLACES)
    chance: Any = sum(mass * own for mass, own in zip(_MASSES, each, strict=True))
    return _settled(given, linear("logit", chance))


def sampled(given: Given, leads: Any, rng: np.random.Generator) -> Given:
    """Of (rows, k) values. Rows with the same one of `leads` share a subject."""
    if MASS_SD not in given:
        return given
    normal = rng.standard_normal(given[MASS].shape)[leads]
    return _settled(given, given[MASS] + given[MASS_SD] * normal)


def as_drawn(given: Given, components: Components, numbers: np.ndarray) -> Given:
    """For rows of the training subjects with these `numbers`, which are -1 for any other."""
    if MASS_SD not in given:
        return given
    drawn = components.per_draw[MASS_INTERCEPTS][:, numbers].T[:, components.draw_of]
    known = numbers[:, None] >= 0
    return {**given, MASS: given[MASS] + known * drawn, MASS_SD: ~known * given[MASS_SD]}


def _settled(given: Given, log_odds: np.ndarray) -> Given:
    return {name: own for name, own in given.items() if name != MASS_SD} | {MASS: log_odds}
