"""What the linear predictor measures, in words."""

import numpy as np

from dpm_shrink.results.posterior import Posterior

_WORDS = {"logit": ("log odds", "odds ratio"), "log": ("log rate", "rate ratio")}


def scale(posterior: Posterior) -> str | None:
    """None for the response's own units."""
    return _WORDS.get(posterior.problem.model.response.link, (None,))[0]


def ratio(posterior: Posterior) -> str | None:
    """What the exponential of a slope is."""
    return _WORDS.get(posterior.problem.model.response.link, (None,))[-1]


def exponential(value: float) -> float:
    return float(np.exp(min(value, 700.0)))
