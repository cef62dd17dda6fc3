"""Between a mean and its linear predictor. An "other" link is taken for the identity."""

import numpy as np
from scipy.special import expit, logit

_TINY, _ALMOST_ONE = 1e-300, 1 - 1e-15


def linear(link: str, means: np.ndarray) -> np.ndarray:
    """The means on the scale of the link. It is finite, even where a mean has reached its bound."""
    if link == "log":
        return np.log(np.maximum(means, _TINY))
    return logit(np.clip(means, _TINY, _ALMOST_ONE)) if link == "logit" else means


def shifted(link: str, means: np.ndarray, by: np.ndarray) -> np.ndarray:
    """The means that there would be with this added to the linear predictor."""
    with np.errstate(over="ignore", invalid="ignore"):
        if link == "log":
            return means * np.exp(by)
        return expit(logit(np.clip(means, 0, 1)) + by) if link == "logit" else means + by


def slope(link: str, means: np.ndarray) -> np.ndarray:
    """The derivative of the means with respect to the linear predictor."""
    if link == "log":
        return np.maximum(means, _TINY)
    return np.maximum(means * (1 - means), _TINY) if link == "logit" else np.ones_like(means)
