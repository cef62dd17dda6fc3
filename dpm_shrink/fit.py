"""The result of a fit."""

import os
from collections.abc import Iterable, Sequence
from functools import cached_property
from importlib import import_module
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from . import results
from .chains import Chain
from .draws import Draws
from .inputs.arrays import require_same_order
from .problem import Problem
from .results import diagnostics, partitions, selection, summary
from .results.gates import gate_slopes
from .results.limits import require_memory
from .results.partitions import CredibleBall
from .results.posterior import Posterior
from .results.predictive import Predictive, draws_to_use
from .settings import one_of, whole

MOST_COCLUSTERED_ROWS = 15_000  # 1.8 GB


class Fit:
    """A fitted model. Results are in the data's own units, and computed when first asked for.

    `X` is always new rows: a frame or path with the training columns, or an array of them.
    """

    def __init__(
        self, problem: Problem, draws: Sequence[Draws], chains: Sequence[Chain] | None = None
    ) -> None:
        """`draws` has an entry per chain. `chains` is where they stopped; None if approximate."""
        self._problem, self._draws = problem, tuple(draws)
        self._chains = None if chains is None else tuple(chains)

    @property
    def model(self) -> str:
        return self._problem.settings.model

    @property
    def features(self) -> tuple[str, ...]:
        """The regressions' columns, with a dummy for each level of a category but the first."""
        return self._problem.table.schema.features

    @property
    def target(self) -> str:
        return self._problem.table.schema.target

    @property
    def classes(self) -> tuple[Any, ...] | None:
        """A binary response's two values. Probabilities are of the second."""
        return self._problem.table.schema.classes

    @property
    def index(self) -> pd.Index:
        """The labels of the training rows."""
        return self._problem.table.index.copy(deep=True)

    @property
    def approximate(self) -> bool:
        return self._chains is None

    @property
    def notes(self) -> tuple[str, ...]:
        """What was left out, filled, thinned or approximated."""
        return summary.notes(self._posterior, self.approximate)

    @property
    def idata(self) -> Any:
        """The draws for ArviZ, free of label switching. Its arrays are read-only."""
        from .results.inference_data import wrap

        return wrap(results.groups(self))

    @property
    def partitions(self) -> np.ndarray:
        """(chain, draw, row) each row's component. The numbers mean nothing across draws."""
        return np.stack([chain.detail.per_draw["labels"] for chain in self._draws], dtype=np.int32)

    @property
    def labels(self) -> np.ndarray:
        """The partition of least expected variation of information. 0 is the largest cluster."""
        return self._posterior.labels.copy()

    def partition(self, loss: str = "vi") -> np.ndarray:
        """The partition of least expected loss, "vi" or "binder"."""
        if one_of("loss", loss, ("vi", "binder")) == "vi":
            return self.labels
        return partitions.point_partition(self._posterior.partitions(), loss)

    def clusters(self) -> pd.DataFrame:
        """Each training row's cluster, and the share of draws that keep it with that cluster."""
        return pd.DataFrame({"cluster": self.labels, "certainty": self._certainty}, self.index)

    def credible_ball(self, prob: float = 0.95) -> CredibleBall:
        """How far from `labels` a share `prob` of the draws lie, and the farthest of them."""
        prob = _share("prob", prob, closed=True)
        return partitions.credible_ball(self.labels, self._posterior.partitions(), prob)

    def coclustering(self) -> np.ndarray:
        """(row, row) the probability that two training rows are in one cluster."""
        rows = self._posterior.rows
        if rows > MOST_COCLUSTERED_ROWS:
            raise ValueError(
                f"The co-clustering matrix of {rows:,} rows would take {8e-9 * rows**2:,.1f} GB. "
                "Use fit.clusters() for each row's certainty, or compare the rows you need in "
                "fit.partitions."
            )
        return partitions.coclustering(self._posterior.partitions())

    def coefficients(self, threshold: float = 0.5, *, prob: float = 0.9) -> pd.DataFrame:
        """Each cluster's slopes: cluster, feature, median, lower, upper, sn_prob, selected.

        `lower` and `upper` bound a central interval of probability `prob`. `sn_prob` is the
        probability that the slope lies within one posterior sd of 0, and a slope is selected if
        that is at most `threshold`.
        """
        return self._slopes("coef", threshold, prob)

    def gates(self, threshold: float = 0.5, *, prob: float = 0.9) -> pd.DataFrame:
        """Like `coefficients`, for the log odds of being in each cluster of a gated model."""
        if not self._posterior.holds("gates"):
            raise ValueError(
                f'{self.model} has no gates. Fit "gated-hs" to learn which covariates decide '
                "membership, or use fit.membership(X)."
            )
        return self._slopes("gates", threshold, prob)

    def predict(self, X: Any) -> np.ndarray:
        """(rows,) the predictive mean, which for a binary response is a probability."""
        return self._predictive.mean(self._encode(X)[0])

    def predict_interval(self, X: Any, prob: float = 0.9) -> np.ndarray:
        """(rows, 2) a central interval for a new response; each end is 0 or 1 if it is binary."""
        return self._predictive.interval(self._encode(X)[0], _share("prob", prob))

    def log_density(self, X: Any, y: Any) -> np.ndarray:
        """(rows,) the log predictive density or probability of y; NaN where y is missing."""
        rows, _ = self._encode(X)
        return self._predictive.log_density(rows, self._response(X, y, len(rows)))

    def sample(self, X: Any, draws: int = 1000, seed: int = 0) -> np.ndarray:
        """(draws, rows) new responses, coded 0 and 1 if binary."""
        draws, seed, (rows, _) = whole("draws", draws, 1), whole("seed", seed, 0), self._encode(X)
        what = f"{draws:,} draws for {len(rows):,} rows"
        require_memory(draws * len(rows), what, "Ask for fewer draws, or pass fewer rows at once.")
        return self._predictive.sample(rows, draws, seed)

    def membership(self, X: Any, y: Any = None) -> pd.DataFrame:
        """The probability of each cluster, and of an "other" one, given X and any responses."""
        rows, index = self._encode(X)
        values = None if y is None else self._response(X, y, len(rows))
        shares = self._predictive.membership(rows, values, self._posterior.labels)
        return pd.DataFrame(shares, index.copy(deep=True), [*range(shares.shape[1] - 1), "other"])

    def summary(self) -> str:
        """The clusters, their selected covariates and the diagnosis, as text."""
        return summary.summary(self)

    def diagnose(self) -> diagnostics.Diagnosis:
        """Whether the chains agree, and what to do if not."""
        return self._diagnosis

    def plot_coefficients(
        self,
        *,
        threshold: float = 0.5,
        clusters: Iterable[int] | int | None = None,
        features: Iterable[str] | str | None = None,
        per_sd: bool = True,
        gates: bool = False,
        ax: Any = None,
    ) -> Any:
        """Posterior medians and 90% intervals of the slopes. A filled marker is a selected one.

        Args:
            threshold: As for `coefficients`.
            clusters: Those to show. By default the 12 largest.
            features: Those to show, in order. By default up to 120, leaving out the weakest.
            per_sd: Multiply a numeric covariate's slope by its standard deviation, so that slopes
                in different units compare.
            gates: Show a gated model's gates instead of its regressions.
            ax: As for every plot, an axes or an empty figure to draw on. The axes is returned.
        """
        plot = _module("display.coefficient_plot").coefficients
        return plot(self, threshold, clusters, features, per_sd, gates, ax)

    def plot_clusters(self, features: Iterable[str] | str | None = None, *, ax: Any = None) -> Any:
        """The rows, marked by cluster, in each pair of `features`.

        Args:
            features: Covariates or the response; a single one is plotted against the response. By
                default the four covariates that best tell the clusters apart, or two if `ax` is
                one axes.
            ax: An axes for each pair.

        Returns:
            The axes of a single pair, or an array of axes.
        """
        return _module("display.partition_plots").clusters(self, features, ax)

    def plot_coclustering(self, *, ax: Any = None) -> Any:
        """The probability that two rows share a cluster, with rows sorted by cluster."""
        return _module("display.partition_plots").coclustering(self, ax)

    def plot_n_clusters(self, *, ax: Any = None) -> Any:
        """The posterior of the number of occupied clusters, with each chain's share stacked."""
        return _module("display.partition_plots").n_clusters(self, ax)

    def plot_density(self, feature: str | None = None, *, ax: Any = None) -> Any:
        """The response's predictive density along a covariate; a probability if it is binary.

        At each place the other covariates take the values of the training rows nearest to it. The
        picture therefore compares with the points, and is not the effect of this covariate alone.

        Args:
            feature: By default the covariate most correlated with the response.
        """
        return _module("display.density_plot").density(self, feature, ax)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML page."""
        _module("display.report").write(self, path)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file, which `load` restores and ArviZ opens."""
        _module("storage").save(self, path)

    def resume(
        self, draws: int, *, device: Any = None, progress: Any = None, checkpoint: Any = None
    ) -> "Fit":
        """A new fit with `draws` more in each chain, exactly as one longer run would give."""
        options = {"device": device, "progress": progress, "checkpoint": checkpoint}
        return _module("run").resume(self, draws, **options)

    def __str__(self) -> str:
        return self.summary()

    def __repr__(self) -> str:
        return f"<{summary.headline(self)}>"

    def _repr_html_(self) -> str:
        return _module("display.notebook").to_html(self)

    def __getstate__(self) -> dict[str, Any]:
        """Without what can be computed again."""
        return {name: value for name, value in vars(self).items() if not hasattr(Fit, name)}

    def _encode(self, X: Any) -> tuple[np.ndarray, pd.Index]:
        return self._problem.table.schema.encode(X)

    def _response(self, X: Any, y: Any, rows: int) -> np.ndarray:
        values = np.asarray(self._problem.table.schema.encode_response(y, rows), float)
        require_same_order(X, y)
        return values

    def _slopes(self, kind: str, threshold: float, prob: float) -> pd.DataFrame:
        threshold, prob = _share("threshold", threshold, closed=True), _share("prob", prob)
        if (kind, prob) not in self._tables:
            clusters = (
                self._gate_slopes[:, :, k] if kind == "gates" else self._posterior.coef(k)[..., 1:]
                for k in range(len(self._posterior.sizes))
            )
            self._tables[kind, prob] = selection.slope_table(clusters, self.features, prob)
        return selection.select(self._tables[kind, prob], threshold)

    @cached_property
    def _tables(self) -> dict[tuple[str, float], pd.DataFrame]:
        return {}

    @cached_property
    def _posterior(self) -> Posterior:
        return Posterior(self._problem, self._draws)

    @cached_property
    def _predictive(self) -> Predictive:
        return Predictive(self._problem, self._posterior.pooled(draws_to_use(self._posterior)))

    @cached_property
    def _certainty(self) -> np.ndarray:
        return partitions.certainty(self._posterior.labels, self._posterior.partitions())

    @cached_property
    def _gate_slopes(self) -> np.ndarray:
        return gate_slopes(self._posterior)

    @cached_property
    def _groups(self) -> dict[str, Any]:
        from .results.inference_data import build_groups  # xarray is slow to import

        gated = self._posterior.holds("gates")
        return build_groups(self._posterior, self._gate_slopes if gated else None)

    @cached_property
    def _findings(self) -> diagnostics.Findings:
        return diagnostics.examine(self)

    @cached_property
    def _diagnosis(self) -> diagnostics.Diagnosis:
        return diagnostics.diagnose(self)


def _module(name: str) -> Any:
    """These import `Fit` or a slow library, so they load on first use."""
    return import_module(f".{name}", __package__)


def _share(name: str, value: Any, closed: bool = False) -> float:
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else np.nan
    if not (0 <= number <= 1 if closed else 0 < number < 1):
        raise ValueError(f"{name} must be a number between 0 and 1, such as 0.9, not {value!r}.")
    return number
