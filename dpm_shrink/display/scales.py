"""What the linear predictor measures, in words."""

import numpy as np

from dpm_shrink.results.posterior import Posterior

_WORDS = {"logit": ("log odds", "odds ratio"), "log": ("log rate", "rate ratio")}
_OF_AMOUNTS = {"logit": ("logit of the mean", "odds ratio"), "log": ("log mean", "ratio of means")}


def _words(posterior: Posterior) -> tuple[str | None, str | None]:
    response, own = posterior.problem.model.response, posterior.problem.settings.response.words
    if response.link == "other":
        return own or ("linear predictor", None)
    return (_WORDS if response.discrete else _OF_AMOUNTS).get(response.link, (None, None))


def scale(posterior: Posterior) -> str | None:
    """None for the response's own units."""
    return _words(posterior)[0]


def ratio(posterior: Posterior) -> str | None:
    """What the exponential of a slope is."""
    return _words(posterior)[1]


def exponential(value: float) -> float:
    return float(np.exp(min(value, 700.0)))
