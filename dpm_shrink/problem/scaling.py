"""Between the user's units and the working units of the sampler."""

from typing import Any, NamedTuple

import numpy as np

LARGEST_LOG = 8.0  # a linear predictor whose sd is larger is in the response's units, not in logs


class Scaling(NamedTuple):
    """A column in working units is (x - x_centre - its margins) / x_scale. Arrays are (p,)."""

    x_centre: np.ndarray
    x_scale: np.ndarray  # infinite for a column that is held at 0
    x_fill: np.ndarray  # each column's mean, which stands in for a missing cell
    y_centre: float
    y_scale: float
    link_centre: float = 0.0  # taken off the linear predictor of a response that has no units
    # (entries, 3) a column, a product or power of it, and how much of the first is taken off the
    # second once both are centred. Products come in rising order. See margins.py.
    x_margins: np.ndarray | None = None

    def design(self, X: np.ndarray) -> np.ndarray:
        """(rows, 1 + p) ones, then the covariates in working units, with missing cells filled."""
        design = np.ones((len(X), X.shape[1] + 1))
        np.divide(self.centred(X, out=design[:, 1:]), self.x_scale, out=design[:, 1:])
        return design

    def centred(self, X: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """(rows, p) those covariates before they are divided by their scales, written to `out`."""
        centred, missing = np.subtract(X, self.x_centre, out=out), np.isnan(X)
        np.copyto(centred, self.x_fill - self.x_centre, where=missing)
        for product, margins, shares in self._products():
            left = centred[:, product] - centred[:, margins] @ shares
            centred[:, product] = np.where(missing[:, product], 0.0, left)
        return centred

    def from_centred(self, slopes: np.ndarray) -> np.ndarray:
        """(..., p) slopes on the user's columns, from those on the `centred` ones."""
        found = np.array(slopes, float)
        for product, margins, shares in reversed(self._products()):
            found[..., margins] -= found[..., [product]] * shares
        return found

    def _products(self) -> list[tuple[int, np.ndarray, np.ndarray]]:
        """From `x_margins`: each product's position, its margins' positions, and their shares."""
        margin, product, share = np.zeros((3, 0)) if self.x_margins is None else self.x_margins.T
        each = ((int(j), product == j) for j in dict.fromkeys(product))
        return [(j, margin[entries].astype(int), share[entries]) for j, entries in each]

    def response(self, y: np.ndarray) -> np.ndarray:
        return (y - self.y_centre) / self.y_scale

    def linear(self, values: Any) -> Any:
        """A linear predictor, without any offset, in the user's units."""
        return self.y_centre + self.link_centre + self.y_scale * values

    def coefficients(self, coef: np.ndarray, *, of_response: bool = True) -> np.ndarray:
        """(..., 1 + p) in the user's units. Gates' coefficients are not `of_response`."""
        centre, scale = (self.linear(0.0), self.y_scale) if of_response else (0.0, 1.0)
        converted = coef * (scale / np.append(1.0, self.x_scale))
        converted[..., 1:] = self.from_centred(converted[..., 1:])
        converted[..., 0] += centre - converted[..., 1:] @ self.x_centre
        return converted


def learn_scaling(
    X: np.ndarray, y: np.ndarray, *, of_x: np.ndarray, of_y: bool, weights: Any = None
) -> Scaling:
    """Standardise the columns marked in the (p,) `of_x`, and the response if `of_y`.

    Means and standard deviations leave out missing cells, and take any (rows,) `weights`.
    """
    seen = np.where(np.isnan(X).all(axis=0), 0.0, X) if np.isnan(X).any() else X
    mean = _mean(seen, weights)
    centre = np.where(of_x, mean, 0.0)
    scale = np.where(of_x, np.where(varies(seen), _spread(seen, mean, weights), np.inf), 1.0)
    if not of_y:
        return Scaling(centre, scale, mean, 0.0, 1.0)
    y_centre = _mean(y, weights)
    y_scale = float(_spread(y, y_centre, weights)) if varies(y) else abs(float(y[0])) or 1.0
    return Scaling(centre, scale, mean, float(y_centre), y_scale)


def with_unit(scaling: Scaling, linear: np.ndarray, link: str, discrete: bool) -> Scaling:
    """The scaling for a family that is defined by a distribution alone.

    `linear` is a rough (rows,) linear predictor, each from its row's response. It is centred, and
    if it has the response's units it is rescaled too, by a power of 2 so that nothing is rounded.
    """
    spread = float(linear.std())
    in_units = not discrete and (link == "identity" or (link == "other" and spread > LARGEST_LOG))
    unit = 2.0 ** round(np.log2(spread)) if in_units and spread > 0 else 1.0
    return scaling._replace(y_scale=unit, link_centre=float(linear.mean()))


def varies(values: np.ndarray) -> np.ndarray:
    """Whether each column varies by more than rounding."""
    low, high = np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)
    return high - low > 2.0**-50 * np.maximum(abs(low), abs(high))


def _mean(values: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
    if weights is None:
        return np.nanmean(values, axis=0)
    shares = weights / weights.sum()
    return shares @ np.nan_to_num(values) / (shares @ ~np.isnan(values))


def _spread(values: np.ndarray, mean: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
    gaps = values - mean
    largest = np.maximum(np.nanmax(abs(gaps), axis=0), np.finfo(float).tiny)
    gaps /= largest  # squares of the raw values may overflow
    return largest * np.sqrt(_mean(gaps * gaps, weights))
