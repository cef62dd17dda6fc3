"""The result of a fit."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from .display import notebook, summary
from .engine.chains import Chain
from .engine.draws import Draws
from .engine.driver import Run
from .engine.memory import check_memory
from .engine.runtime import find_devices, one_blas_thread
from .fitting import trial
from .fitting.approximation import approximation
from .fitting.pilot import started
from .problem.evidence import Evidence
from .problem.posing import Problem, pose
from .results.diagnostics import convergence
from .results.diagnostics.groupings import Grouping, groupings
from .results.limits import require_memory
from .results.partitions import point
from .results.posterior import Posterior
from .results.predictive.extrapolation import beyond_range, negative_times
from .results.predictive.history import read_history
from .results.predictive.mixture import Predictive, predictive
from .results.shortlists.sets import shortlist
from .results.summaries.contrasts import contrast
from .results.summaries.differences import differences
from .results.summaries.effects import effects, level_codes
from .results.summaries.importance import importance
from .results.summaries.profiles import profiles
from .results.summaries.relations import relate
from .results.summaries.selection import THRESHOLD, slopes
from .results.summaries.shares import shares
from .results.summaries.subjects import subject_table
from .results.summaries.terms import judged_terms
from .storage import fits
from .storage.checkpoint import Checkpoint
from .storage.retired import calls as retired
from .support.checks import one_of, share, whole
from .support.messages import InputWarning
from .support.progress import check_progress, warn
from .tables.arrays import require_same_order
from .tables.response import levels_at
from .tables.row_data import RowData
from .tables.schema import Encoded

_FOR_MEAN = "offset", "exposure"
_FOR_VALUES = *_FOR_MEAN, "trials"


class Fit:
    """A fitted model. Results are in the data's units, and computed when first asked for.

    `X` is always new rows: a frame or path with the training columns, or an array of them. If
    the fit was given `trials`, `offset`, `exposure`, `censored`, `event` or `subject`, new rows
    give them by the same column, or as a keyword of the same name. Rows without `censored` or
    `event` are not censored, and a row without `subject` is a new subject. Rows far beyond the
    training range get a warning.

    `history` is a frame or path of subjects' earlier rows, with their responses. Their clusters and
    random effects are then learnt from those rows alone, without refitting.
    """

    def __init__(
        self, problem: Problem, draws: Sequence[Draws], chains: Sequence[Chain] | None = None
    ) -> None:
        """`draws` has an entry per chain. `chains` is where they stopped; None if approximate."""
        self._posterior = Posterior(problem, draws, chains)

    @property
    def model(self) -> str:
        return self._posterior.problem.settings.model

    @property
    def features(self) -> tuple[str, ...]:
        """The regressions' columns, with a dummy for each level of a category but the first."""
        return self._posterior.schema.regressors

    @property
    def target(self) -> str:
        return self._posterior.schema.target

    @property
    def classes(self) -> tuple[Any, ...] | None:
        """A binary response's two values. Probabilities are of the second."""
        return self._posterior.schema.classes

    @property
    def index(self) -> pd.Index:
        """The labels of the training rows."""
        return self._posterior.table.index.copy(deep=True)

    @property
    def approximate(self) -> bool:
        return self._posterior.approximate

    @property
    def notes(self) -> tuple[str, ...]:
        """What was left out, filled, thinned or approximated."""
        return summary.notes(self._posterior)

    @property
    def idata(self) -> Any:
        """The draws for ArviZ, free of label switching. Its arrays are read-only."""
        return self.to_arviz()

    def to_arviz(
        self, posterior_predictive: bool = False, prior: bool = False, *, seed: int = 0
    ) -> Any:
        """`idata`, with the groups that ArviZ's predictive plots and LOO-PIT need.

        Args:
            posterior_predictive: Add a new response for each training row and draw. With subjects,
                also each one's mean response, `y_mean`, which is the name to give `az.loo_pit`.
            prior: Add `prior` and `prior_predictive`, with 500 draws from the NumPyro program.
            seed: Of those draws.
        """
        from .results.inference_data import groups, wrap  # xarray is slow to import

        return wrap(groups(self._posterior, posterior_predictive, prior, whole("seed", seed, 0)))

    @property
    def partitions(self) -> np.ndarray:
        """(chain, draw, row) each row's component. The numbers mean nothing across draws."""
        labels = [chain.detail.per_draw["labels"] for chain in self._posterior.draws]
        return np.stack(labels, dtype=np.int32)

    @property
    def labels(self) -> np.ndarray:
        """Each training row's cluster; 0 is the largest.

        For `additive-hs` it is the row's likeliest group, and otherwise `partition("vi")`.
        """
        return self._posterior.labels.copy()

    def partition(self, loss: str = "vi") -> np.ndarray:
        """The partition of least expected loss, "vi" or "binder"."""
        one_of("loss", loss, ("vi", "binder"))
        if loss == "vi" and not self._posterior.problem.model.weights.counts_groups:
            return self.labels
        return point.point_partition(self._posterior.partitions(), loss)

    def clusters(self) -> pd.DataFrame:
        """Each training row's cluster, and the share of draws that keep it with that cluster."""
        columns = {"cluster": self.labels, "certainty": self._posterior.certainty}
        return pd.DataFrame(columns, self.index)

    def shares(self, prob: float = 0.9) -> pd.DataFrame:
        """Each cluster's share of the population: cluster, median, lower, upper, assigned.

        These are the model's weights, which sum to 1 in each draw, with a central interval of
        probability `prob`. `assigned` is the share of the rows or subjects that have it as their
        label, which is too small for a small group that overlaps with a large one.
        """
        return shares(self._posterior, prob)

    def relate(self, extra: Any, prob: float = 0.9) -> pd.DataFrame:
        """The clusters' means of outside variables, corrected for misclassification.

        The frame has cluster, column, level, median, lower and upper, and the `difference` from
        cluster 0 with `difference_lower` and `difference_upper`. For a category, a value is the
        share of a `level`. Intervals include sampling error, and the doubt about the mixture. It
        assumes that, within a cluster, the variable bears on neither the response nor a covariate.

        Args:
            extra: A frame or path, matched to the training rows by its index. Columns that the fit
                used are skipped, and so are missing cells. A subject counts by its rows' mean.
            prob: The probability of the central intervals.
        """
        return relate(self._posterior, extra, prob)

    def subjects(self) -> pd.DataFrame:
        """A row for each subject, by its id: cluster, certainty, rows, and its random effects.

        Those are posterior means, of its departure from its cluster: `intercept`, which is at 0 of
        the columns with random slopes, and its slope under each such column's name. With a point
        mass, `point_mass` is its departure in the log odds of that.
        """
        return subject_table(self._posterior)

    def evidence(self) -> Evidence:
        """Whether groups predict held-out rows better than one population, described well.

        It has the `verdict`, and the `gain` in log density a row with its `se`. A fit with
        `groups="tested"` has it already. For any other mixture this fits the one population,
        which takes about as long as a fit of `additive-hs`.
        """
        return trial.evidence(self._posterior)

    def candidates(self) -> pd.DataFrame:
        """Each number of groups that was tried: groups, elpd, gain, se, smallest, entropy, chosen.

        `elpd` is the leave-one-out log density of all the rows, and `gain` its rise over the row
        above, for each row or subject, with its `se`. `smallest` is the share of the smallest
        group. `entropy` is 1 if every row's group is certain, and 0 if nothing is known of it. With
        `groups=K`, this first fits each smaller number.
        """
        return trial.candidates(self._posterior).copy()

    def with_groups(self, k: int, *, device: Any = None, progress: Any = None) -> "Fit":
        """The same model with `k` groups, at full length. It is this fit, if that has so many."""
        problem = self._posterior.problem
        trial.require_smooth(problem, "with_groups")
        if whole("k", k, 1) == problem.groups and not problem.awaits_verdict:
            return self
        return fitted(problem.with_groups(k), find_devices(device), check_progress(progress))

    def importance(self) -> pd.DataFrame:
        """Which columns matter, by any route: column, mean, spread, membership, selected.

        Each number is the sd over the rows of what the column adds. For `mean` that is by lines,
        curves and interactions, in the units of `terms`. For `spread` it is to the log of the
        noise's scale, and for `membership` to the log odds of a group; without gates, it is the
        largest `gap` in `profiles`. A fit with a point mass adds `point_mass`, for its log odds.
        """
        return importance(self._posterior)

    def groupings(self) -> list[Grouping]:
        """The distinct partitions that the draws hold, the largest share first.

        Each has `labels`, its `share` of the draws, the `chains` that hold it, and its `distance`
        from the first. A share is no probability unless the chains `crossed` between groupings.
        """
        return [replace(one, labels=one.labels.copy()) for one in groupings(self._posterior)]

    def credible_ball(self, prob: float = 0.95) -> point.CredibleBall:
        """How far from `labels` a share `prob` of the draws lie, and the farthest of them."""
        prob = 1.0 if prob == 1 else share("prob", prob)
        return point.credible_ball(self.labels, self._posterior.partitions(), prob)

    def coclustering(self) -> np.ndarray:
        """(row, row) the probability that two training rows are in one cluster."""
        rows = self._posterior.rows
        remedy = "Use fit.clusters(), or compare the rows that you need in fit.partitions."
        require_memory(rows**2, f"The co-clustering matrix of {rows:,} rows", remedy)
        return point.coclustering(self._posterior.partitions())

    def coefficients(
        self, threshold: float = THRESHOLD, *, part: str = "mean", prob: float = 0.9
    ) -> pd.DataFrame:
        """Each cluster's slopes: cluster, feature, median, lower, upper, sn_prob, selected.

        `lower` and `upper` bound a central interval of probability `prob`. `sn_prob` is the
        probability that the slope lies within one posterior sd of 0, and a slope is selected if
        that is at most `threshold`. That is the paper's rule, and a lenient one: the summary lists
        a slope only if its 95% interval leaves out 0.

        With `part="spread"` they are of the log of the noise's scale, including what it takes from
        the mean. With `part="point_mass"` they are of the log odds of being at that value. Where
        those curve, a slope is the least squares trend over the cluster's rows.
        """
        found = slopes(self._posterior, threshold, prob, part=part)
        return found[found["feature"].isin(self.features)].reset_index(drop=True)

    def shortlist(self, prob: float = 0.9) -> pd.DataFrame:
        """Small sets of covariates that each hold a real slope: cluster, set, feature, inclusion.

        Among correlated covariates no one slope may be clear, although one of them surely matters.
        A set holds such an effect with probability `prob` or more, as SuSiE's credible sets do.
        `inclusion` is a member's share of that probability. A strong slope with no rival is a set
        of one, and the frame is empty if nothing matters. Sets are numbered within each cluster.
        """
        return shortlist(self._posterior, prob)

    def gates(self, threshold: float = THRESHOLD, *, prob: float = 0.9) -> pd.DataFrame:
        """Like `coefficients`, for the log odds of being in each cluster of a gated model."""
        return slopes(self._posterior, threshold, prob, gates=True)

    def terms(self) -> pd.DataFrame:
        """The effects that all rows share: term, kind, size, selected.

        `kind` is "linear" for a feature's slope averaged over the rows' clusters, or for the effect
        of its being missing; "smooth" for its curve about that line; "pair" for an interaction,
        named "a:b"; and "interaction" for one of three or four features.
        `size` is the term's sd over the rows, in the response's units or in log odds. A line is
        selected if its 95% interval leaves out 0, and any other term if its posterior mean is
        larger than its posterior spread.
        """
        return judged_terms(self._posterior).drop(columns="clear")

    def differences(self, *, prob: float = 0.9) -> pd.DataFrame:
        """Which slopes differ: cluster, other, feature, median, lower, upper, selected.

        A value is the slope in `cluster` less that in `other`, with a central interval of
        probability `prob`. Selection is strict: it allows for the number of comparisons, and needs
        both clusters to hold 10 rows and 2% of the table. With one cluster the frame is empty.
        """
        return differences(self._posterior, prob)

    def effects(self, feature: str, *, prob: float = 0.9, by_level: bool = False) -> pd.DataFrame:
        """The expected response along one column: cluster, value, median, lower, upper.

        The column is set to each value in turn, and the other columns stay as they are. For a
        numbered cluster, its regression is averaged over its rows. For "all", the prediction is
        averaged over every row, so it includes any change of cluster that the value brings. This is
        partial dependence. It extrapolates where a value does not occur with a row's other columns.

        Args:
            feature: A column of the data, whatever terms a formula made of it.
            prob: The probability of the central interval from `lower` to `upper`.
            by_level: Give the probability of each `level` of an ordinal or binary response.
        """
        return effects(self._posterior, feature, prob, by_level)

    def contrast(
        self,
        column: str,
        reference: Any = None,
        values: Any = None,
        by: str | None = None,
        *,
        scale: str = "difference",
        prob: float = 0.9,
    ) -> pd.DataFrame:
        """The difference that a column makes to the expected response, averaged over the rows.

        The frame has cluster (a number, or "all"), value, reference, median, lower, upper and
        prob_positive. It is `effects` at the value less that at the reference, draw by draw, so it
        includes curves, interactions and, for "all", any change of cluster. That for "all" is then
        corrected for shrinkage and outliers, from the residuals. With several groups, theirs
        are shrunk towards 0 unless the fit had the column in `unshrunk`.

        Args:
            column: One of the data's, whatever terms a formula made of it.
            reference: By default the reference level, or a number's lower quartile.
            values: What is set against it: by default every other level, or the upper quartile.
                Of several values and no `reference`, the first is the reference.
            by: Another column, within whose levels or quarters the rows are averaged. The frame
                then has `by`, and each contrast's `difference` from that in the first of them,
                with `difference_lower` and `difference_upper`.
            scale: "ratio" divides the two averages, as for a risk or rate ratio, and "odds" their
                odds. Then `prob_positive` is of exceeding 1, and `difference` is a ratio of ratios.
                A cluster whose mean may be negative has NaN.
            prob: The probability of the central intervals.
        """
        return contrast(self._posterior, column, reference, values, by, prob, scale)

    def profiles(self, extra: Any = None, *, prob: float = 0.9) -> pd.DataFrame:
        """Who is in each cluster: cluster, role, column, level, median, lower, upper, and more.

        A value is the mean of a `column` in the cluster, or the share of one of its `level`s, and
        `overall` is the whole table's. The interval carries the doubt about which rows belong,
        and no sampling error: to compare clusters on outside variables, use `relate`.
        With subjects, each counts once, by the mean of its rows.
        `role` is "size", "response", "covariate" or "extra". `gap` is from the other rows, in the
        column's standard deviations, and is `selected` if chance does not explain it.

        Args:
            extra: A frame or path with more columns, matched to the training rows by its index.
            prob: The probability of the central interval from `lower` to `upper`.
        """
        return profiles(self._posterior, extra, prob)

    def predict(
        self, X: Any, *, history: Any = None, unseen: str = "error", **facts: Any
    ) -> np.ndarray:
        """(rows,) the predictive mean: a probability if binary or binomial, a score if ordinal.

        It leaves out a component whose mean is far out: beyond the bulk of the row's means, and
        unlike the training responses, stray rows aside. So one outlier does not move every row.
        A level that training lacked is an error, or with `unseen="average"` a missing value.
        """
        predict, rows, _, row_data = self._encode(X, history, unseen, facts, _FOR_MEAN)
        return predict.mean(rows, row_data)

    def probabilities(
        self, rows: Any, *, history: Any = None, unseen: str = "error", **facts: Any
    ) -> pd.DataFrame:
        """A column for each level of a binary or ordinal response, with its chance in each row.

        `rows` and the keywords are as for `predict`. Each row's chances sum to 1.
        """
        codes = level_codes(self._posterior)
        predict, X, index, row_data = self._encode(rows, history, unseen, facts, _FOR_MEAN)
        logs = [predict.log_density(X, np.full(len(X), code, float), row_data) for code in codes]
        return pd.DataFrame(softmax(logs, axis=0).T, index.copy(deep=True), codes.index)

    def predict_interval(
        self, X: Any, prob: float = 0.9, *, history: Any = None, unseen: str = "error", **facts: Any
    ) -> np.ndarray:
        """(rows, 2) a central interval for a new response, in whole numbers if that is a count."""
        predict, rows, _, row_data = self._encode(X, history, unseen, facts, _FOR_VALUES)
        bounds = predict.interval(rows, share("prob", prob), row_data)
        if note := negative_times(self._posterior, bounds):
            warn(note, InputWarning)
        return bounds

    def log_density(
        self, X: Any, y: Any, *, history: Any = None, unseen: str = "error", **facts: Any
    ) -> np.ndarray:
        """(rows,) the log predictive density or probability of y; NaN where y is missing.

        For a censored row it is the log mass of the tail.
        """
        predict, rows, index, row_data = self._encode(X, history, unseen, facts, _FOR_VALUES, y)
        return predict.log_density(rows, self._response(X, y, index, row_data), row_data)

    def sample(
        self,
        X: Any,
        draws: int = 1000,
        seed: int = 0,
        *,
        history: Any = None,
        unseen: str = "error",
        **facts: Any,
    ) -> np.ndarray:
        """(draws, rows) new responses, coded 0 and 1 if binary. Ordinal ones are their levels."""
        draws, seed = whole("draws", draws, 1), whole("seed", seed, 0)
        predict, rows, _, row_data = self._encode(X, history, unseen, facts, _FOR_VALUES)
        what = f"{draws:,} draws for {len(rows):,} rows"
        require_memory(draws * len(rows), what, "Ask for fewer draws, or pass fewer rows at once.")
        found = predict.sample(rows, draws, seed, row_data)
        levels = self._posterior.schema.response.levels
        return found if levels is None else levels_at(levels, found)

    def membership(
        self, X: Any, y: Any = None, *, history: Any = None, unseen: str = "error", **facts: Any
    ) -> pd.DataFrame:
        """The probability of each cluster, and of an "other" one, given X and any responses.

        All the rows of a subject are classified together.
        """
        needed = () if y is None else _FOR_VALUES
        predict, rows, index, row_data = self._encode(X, history, unseen, facts, needed, y)
        values = None if y is None else self._response(X, y, index, row_data)
        shares = predict.membership(rows, values, self._posterior.labels, row_data)
        return pd.DataFrame(shares, index.copy(deep=True), [*range(shares.shape[1] - 1), "other"])

    def summary(self) -> str:
        """The findings, the clusters, their clear slopes and the diagnosis, as text."""
        return summary.summary(self._posterior)

    def diagnose(self) -> convergence.Diagnosis:
        """Whether the chains agree, and what to do if not."""
        return convergence.diagnose(self._posterior)

    def plot_coefficients(
        self,
        *,
        threshold: float = THRESHOLD,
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
        from .display.plots.coefficient_plot import coefficients  # matplotlib is slow to import

        return coefficients(self._posterior, threshold, clusters, features, per_sd, gates, ax)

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
        from .display.plots.partition_plots import clusters

        return clusters(self._posterior, features, ax)

    def plot_coclustering(self, *, ax: Any = None) -> Any:
        """The probability that two rows share a cluster, with rows sorted by cluster."""
        from .display.plots.partition_plots import coclustering

        return coclustering(self._posterior, ax)

    def plot_n_clusters(self, *, ax: Any = None) -> Any:
        """The posterior of the number of occupied clusters, with each chain's share stacked."""
        from .display.plots.partition_plots import n_clusters

        return n_clusters(self._posterior, ax)

    def plot_density(self, feature: str | None = None, *, ax: Any = None) -> Any:
        """The response's predictive density along a covariate; a probability if it is binary.

        At each place the other covariates take the values of the training rows nearest to it. The
        picture therefore compares with the points, and is not the effect of this covariate alone.

        Args:
            feature: By default the covariate most correlated with the response.
        """
        from .display.plots.density_plot import density

        return density(self._posterior, feature, ax)

    def plot_effects(self, features: Any = None, *, by_level: bool = False, ax: Any = None) -> Any:
        """`effects` with 90% bands, overall and for each group, over the rows' partial residuals.

        Args:
            features: A column, or a list of columns and of pairs such as ("age", "dose"). By
                default the six columns that matter most, and up to three selected pairs.
            by_level: Draw each level's probability over all the rows instead, for single columns.
            ax: An axes for each.

        Returns:
            The axes of a single panel, or an array of axes.
        """
        from .display.plots.effect_plots import effects

        return effects(self._posterior, features, ax, by_level)

    def plot_trajectories(self, column: str | None = None, *, ax: Any = None) -> Any:
        """Each subject's path, coloured by group, under the groups' `effects` with 90% bands.

        Args:
            column: What the paths run along; by default the one that varies most within subjects.
        """
        from .display.plots.trajectory_plot import trajectories

        return trajectories(self._posterior, column, ax)

    def plot_check(self, *, ax: Any = None) -> Any:
        """Two axes: replicated responses over the observed ones, and leave-one-out calibration."""
        from .display.plots.check_plot import predictive_check

        return predictive_check(self._posterior, ax)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML page."""
        from .display.report import write

        write(self._posterior, path)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file, which `load` restores and ArviZ opens."""
        fits.save(self._posterior, path)

    def resume(
        self, draws: int, *, device: Any = None, progress: Any = None, checkpoint: Any = None
    ) -> "Fit":
        """A new fit with `draws` more in each chain, exactly as one longer run would give."""
        old = self._posterior
        if old.chains is None:
            raise ValueError('An approximate fit has no chains to resume. Fit with method="mcmc".')
        total = old.shape[1] + whole("draws", draws, 1)
        settings = replace(old.problem.settings, draws=total, auto=False)
        problem = replace(old.problem, settings=settings)
        shown, devices = check_progress(progress), find_devices(device)
        check_memory(problem.table, problem.settings)
        keeper = None if checkpoint is None else Checkpoint(checkpoint)
        if settings.row.retired:
            warn(retired.AFRESH)
            with one_blas_thread():
                return fitted(pose(problem.table, retired.afresh(settings)), devices, shown, keeper)
        run = keeper.restore(problem, extending=True) if keeper else None
        if run is None or run.sweeps < old.chains[0].sweeps:
            run = Run.following(problem, old.chains, old.draws)
        return complete(run, devices, shown, keeper)

    def __str__(self) -> str:
        return self.summary()

    def __repr__(self) -> str:
        return f"<{summary.headline(self._posterior)}>"

    def _repr_html_(self) -> str:
        return notebook.to_html(self._posterior)

    def __getstate__(self) -> dict[str, Any]:
        return fits.pack(self._posterior)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._posterior = fits.unpack(state)

    def _encode(
        self, X: Any, history: Any, unseen: str, given: dict[str, Any], needed: Any, y: Any = None
    ) -> tuple[Predictive, np.ndarray, pd.Index, RowData]:
        """`given` is the caller's row data. Of those `needed`, any that the fit had must come."""
        posterior = self._posterior
        problem, schema = posterior.problem, posterior.schema
        of_noise = ("weights",) if problem.weighting.kind == "precision" else ()
        wanted = ["subject", *(of_noise if needed == _FOR_VALUES else ())]
        wanted += [] if y is None else ["censored"]
        known, predict = problem.table.row_data, predictive(posterior)
        if history is not None:
            earlier = read_history(problem, history, unseen, of_noise)
            known = known._replace(subject=np.append(earlier.row_data.subject, known.subject))
        rows, index, row_data = schema.encode_rows(X, unseen, given, needed, wanted, known)
        # Cross-validation's held-out rows, which come encoded, are not the user's to change.
        if not isinstance(X, Encoded) and (note := beyond_range(posterior, rows)):
            warn(note, InputWarning)
        if history is not None:
            predict = predict.knowing(earlier.of(posterior, row_data))
        return predict, rows, index, row_data

    def _response(self, X: Any, y: Any, index: pd.Index, row_data: RowData) -> np.ndarray:
        values = np.asarray(self._posterior.schema.encode_response(y, len(index)), float)
        require_same_order(X, y)
        self._posterior.problem.check_response(values, row_data, index)
        return values


def load(path: str | os.PathLike[str]) -> Fit:
    """Read what `Fit.save` wrote, or the draws so far of a checkpoint. It runs no saved code.

    Raises:
        ValueError: If the file is missing, damaged, not a fit, or from a newer release.
    """
    saved = fits.load(path)
    return Fit(saved.problem, saved.draws, saved.chains)


def posterior_of(fit: Fit) -> Posterior:
    """For the package's other ways in."""
    return fit._posterior


def fitted(
    problem: Problem, devices: Sequence[Any], shown: bool, keeper: Checkpoint | None = None
) -> Fit:
    """From the start, or from where the checkpoint has got to."""
    if problem.settings.method == "svi":
        return warned(approximate(problem, devices[0], shown))
    run = (keeper and keeper.restore(problem)) or started(problem, devices)
    return complete(run, devices, shown, keeper)


def approximate(problem: Problem, device: Any, shown: bool) -> Fit:
    with one_blas_thread():
        return Fit(*approximation(problem, device, shown))


def complete(run: Run, devices: Sequence[Any], shown: bool, keeper: Checkpoint | None) -> Fit:
    """The run's fit, checked; or after a Ctrl-C its draws so far."""
    run.problem.warn_about_weights()
    try:
        for following in trial.stages(run, devices):
            run = following
            if keeper and run.sweeps == run.end and run.problem.evidence:  # which alone is new
                keeper.write(run)
            run.finish(devices, shown, keeper)
    except KeyboardInterrupt:
        if not run.chains[0].pieces:
            raise
    fit, asked = Fit(*run.result()), run.problem.settings.draws
    kept = fit._posterior.shape[1]
    if kept == asked and not run.problem.awaits_verdict:
        return warned(fit)
    warn(
        f"Interrupted: this fit has {kept:,} of the {asked:,} draws asked of each chain, "
        f"and has not been checked. fit.resume(draws={max(asked - kept, 1)}) completes it."
    )
    return fit


def warned(fit: Fit) -> Fit:
    try:
        convergence.warn_about(fit._posterior)
    except KeyboardInterrupt:
        warn("Interrupted while checking the fit, which is complete. fit.diagnose() checks it.")
    return fit
