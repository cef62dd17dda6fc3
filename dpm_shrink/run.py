"""The entry point."""

import os
from typing import Any

from .engine.memory import check_memory
from .engine.runtime import find_devices, one_blas_thread
from .fit import Fit, fitted
from .problem.defaults import settled
from .problem.intake import read, take_row_data
from .problem.posing import Problem, pose
from .problem.prior import Prior
from .problem.settings import DEFAULT_PRIOR, OPTIONS, Settings, check_settings
from .storage.checkpoint import Checkpoint
from .support.progress import check_progress
from .tables.row_data import ROW_OPTIONS
from .tables.table import Table


def run_model(
    name: str,
    data: Any,
    *,
    target: Any = None,
    features: Any = None,
    formula: str | None = None,
    prior: str | Prior = DEFAULT_PRIOR,
    family: str | None = None,
    common: str | None = Settings.common,
    groups: str | int | None = Settings.groups,
    spread: Any = Settings.spread,
    point_mass: Any = Settings.point_mass,
    unshrunk: Any = Settings.unshrunk,
    trials: Any = None,
    offset: Any = None,
    exposure: Any = None,
    weights: Any = None,
    censored: Any = None,
    event: Any = None,
    subject: Any = None,
    subject_intercept: bool = Settings.subject_intercept,
    random: Any = Settings.random,
    noise: str | None = Settings.noise,
    discount: float = Settings.discount,
    cluster_on: Any = Settings.cluster_on,
    max_clusters: int | None = Settings.max_clusters,
    method: str = Settings.method,
    tempering: bool | int | None = Settings.tempering,
    chains: int = Settings.chains,
    warmup: int | None = Settings.warmup,
    draws: int | str = Settings.draws,
    thin: int = Settings.thin,
    seed: int = Settings.seed,
    device: Any = None,
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    varying: Any = Settings.varying,
    weighting: str | None = Settings.weighting,
    **unknown: Any,
) -> Fit:
    """Fit a model to a table.

    Ctrl-C stops the run and returns the draws so far, with a warning; `Fit.resume` goes on from
    them. If there are none yet, the KeyboardInterrupt is raised as usual.

    Args:
        name: One of `list_models()`.
        data: A pair (X, y), a pandas or polars frame, or the path of a table.
        target: The response's column.
        features: The covariates' columns; by default all others that are usable.
        formula: In place of `target` and `features`, such as "log(price) ~ area + district". As in
            R, it may hold (time | id), offset(log(t)), Surv(time, status) or cbind(s, f).
        prior: "auto", which suits data in any units, "paper", or a `Prior`.
        family: "gaussian"; "student" for noise with outliers; "skewt" for noise that may be skewed
            too; "bernoulli" for two values; "binomial" for successes in `trials`, or "betabinomial"
            if their chance varies; "poisson" for counts, or "negbinomial" for counts that vary
            more; "gamma" for costs and durations; "beta" for shares; "ordinal" for ratings; or one
            from `register_family`. Here and in the next four, None means the model's: "skewt" for
            additive-hs, and else "gaussian".
        common: What all clusters share: "none", "linear" slopes, also "smooth" curves, also
            interactions of "pairs", or "trees" for interactions of any order. Only additive-hs has
            any by itself: "trees".
        groups: "tested", as in additive-hs, adds groups while each predicts clearly better.
            "sampled" takes the number that predicts best there, and in the other models whatever
            the mixture finds. A whole number fixes how many groups a gated model has.
        spread: Whether the response's scatter may follow the covariates, as it may in additive-hs;
            or the columns that it may follow.
        point_mass: A value that many rows hold exactly, such as 0, whose chance follows the
            covariates; or False. additive-hs detects a pile at the least or the greatest value.
        unshrunk: Columns, such as a treatment, whose common slopes get a wide normal prior. Their
            differences between groups stay sparse.
        trials: A binomial response's. This and the next six are a column's name or an array. A
            named column is not a covariate, and is read from new rows too.
        offset: Added to the linear predictor.
        exposure: What a count is proportional to, such as time at risk: an offset in logs.
        weights: How much each row counts, in the sense that `weighting` gives.
        censored: True or "right" where the response is only a lower bound, "left" where it is an
            upper one, and False or "none" elsewhere.
        event: The opposite of `censored`: true where the event was seen. Or 1 and 0, or 2 and 1.
        subject: Rows with the same value are always in the same cluster.
        weighting: "sampling" for a survey's weights, which weight the likelihood; "precision" where
            each row is a mean of so many observations; "repeats" for counts of identical rows; or
            "ignorable" to weight only averages over the rows. None is "sampling", except that
            hs-linear takes whole numbers as "repeats".
        subject_intercept: Whether each subject has a random intercept. Without one, subjects that
            differ only in level are split into clusters.
        random: With `subject`, the columns on which each subject has random slopes, correlated
            with its intercept. If it is None, additive-hs chooses up to two of those that
            vary within subjects, and the other models have none. `[]` is none.
        noise: "shared" for one noise variance, or "cluster" for one in each. A negative binomial
            takes it for its dispersion. None is the model's default, and for that "shared".
        discount: The Pitman-Yor discount, from 0 (a Dirichlet process) to below 1.
        cluster_on: The covariates that inform membership, by name or position; by default all
            that have no random slope. For additive-hs they need not be in the regression.
        varying: For additive-hs, the columns whose slopes may differ between groups, under a wide
            prior. The others are common. None lets any differ, under a sparse prior.
        max_clusters: A bound on the number of clusters. There is a warning if it binds.
        method: "mcmc", or "svi" for an approximate fit to a very long table.
        tempering: True for parallel tempering with 12 rungs, or their number. It lets a chain
            cross between groupings, and each rung costs as much as the chain. None is False.
        chains: How many chains to run, side by side and from different starts.
        warmup: Sweeps that each chain discards. None is 250 for additive-hs, and else 1,000.
        draws: Draws that each chain keeps. "auto" starts with 1,000 and doubles them, up to 8,000,
            until the diagnostics pass or plainly will not.
        thin: Sweeps per kept draw.
        seed: The same seed gives the same draws on the same kind of device.
        device: A JAX backend's name, such as "cpu" or "gpu", a `jax.Device` or a list of them.
            Chains spread over all that are given.
        progress: Whether to show a bar. None shows one on a terminal or in a notebook.
        checkpoint: A file that is kept up to date during the run. The same call, made again,
            continues from it and gives the draws of an unbroken run.

    Raises:
        ValueError: For bad data or options, or a fit too large for memory, before anything
            compiles.
    """
    given = dict(locals())
    options = {option: given[option] for option in (*OPTIONS, *ROW_OPTIONS)}
    row_data = take_row_data(options, formula)
    settings = check_settings(name, **options, **unknown)
    if method == "svi" and checkpoint is not None:
        raise ValueError('checkpoint applies to method="mcmc" only. Leave it out.')
    shown, devices = check_progress(progress), find_devices(device)
    keeper = None if checkpoint is None else Checkpoint(checkpoint)
    table = read(settings, data, target=target, features=features, formula=formula, **row_data)
    return fitted(checked_problem(table, settings), devices, shown, keeper)


def checked_problem(table: Table, settings: Settings) -> Problem:
    check_memory(table, settings := settled(settings, table))
    with one_blas_thread():  # rounding must not depend on the number of cores
        return pose(table, settings)
