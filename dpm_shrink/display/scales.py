"""What the linear predictor measures, in words."""

import numpy as np

from dpm_shrink.results.posterior import Posterior

from .numbers import interval

_WORDS = {"logit": ("log odds", "odds ratio"), "log": ("log rate", "rate ratio")}
_OF_AMOUNTS = {"logit": ("logit of the mean", "odds ratio"), "log": ("log mean", "ratio of means")}


def _words(posterior: Posterior) -> tuple[str | None, str | None]:
    response = posterior.problem.model.response
    if response.link == "other":
        return posterior.problem.settings.response.words or ("linear predictor", None)
    return (_WORDS if response.discrete else _OF_AMOUNTS).get(response.link, (None, None))


def scale(posterior: Posterior) -> str | None:
    """Such as "log odds". None if it is in the response's units."""
    return _words(posterior)[0]


def ratio(posterior: Posterior, points: np.ndarray) -> str:
    """The exponential of a slope's median and interval, if that has a name such as "odds ratio"."""
    name = _words(posterior)[1]
    return f"{name} {interval(*np.exp(np.minimum(points, 700.0)))}" if name else ""
