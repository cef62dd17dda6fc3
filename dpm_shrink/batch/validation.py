"""`cross_validate`."""

import os
from collections.abc import Iterable
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from dpm_shrink import metrics
from dpm_shrink.files.reading import read_table
from dpm_shrink.fit import Fit
from dpm_shrink.problem.intake import check_row_data, read, take_row_data
from dpm_shrink.problem.settings import check_settings
from dpm_shrink.support.messages import listing, quote, warn
from dpm_shrink.tables.table import Table

from .folds import Folds
from .jobs import Job
from .runner import Batch, quiet_input

INTERVAL = 0.9  # the probability of the intervals whose coverage is scored


def cross_validate(
    name: str | Iterable[str],
    data: Any,
    folds: Any = 5,
    *,
    groups: Any = None,
    target: Any = None,
    features: Any = None,
    formula: str | None = None,
    executor: Any = None,
    out: str | os.PathLike[str] | None = None,
    device: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Score one model or several on held-out rows.

    Scaling, filling and a formula's means and knots come from each fold's training rows.

    Args:
        name: One of `list_models()`, or a list of them, which all get the same folds.
        data: As for `run_model`.
        folds: A number, for the folds of `KFold(folds, shuffle=True, random_state=seed)`, or a
            scikit-learn splitter.
        groups: A label for each row, or a column's name. A splitter is given them; a number of
            folds keeps each group whole. The column is no covariate unless it is named as one.
            By default they are the subjects, which no fold may divide. A whole number, "tested" or
            "sampled" is instead `run_model`'s option of this name.
        executor, out: As for `fit_many`.
        target, features, formula, device, progress, options: As for `run_model`.

    Returns:
        A row per model and fold: `model`, `fold`, the mean absolute and squared errors `l1` and
        `l2`, the mean `log_density`, and the `coverage` of 90% intervals. A binary response adds
        `log_loss` and `auc`, and has NaN for `coverage`. A fold that fails has NaN for its scores,
        and its reason in a further column, `error`. If all fail, the first error is raised.
        Means take any `weights`. Errors and coverage leave out censored rows, and a binomial's
        errors are of its proportion.
    """
    batch = Batch(executor, out, device, progress, options)
    several = isinstance(name, Iterable) and not isinstance(name, str)
    names: Any = name if several else [name]
    row_data = take_row_data(options, formula)
    if _is_the_models(groups, data):
        options["groups"], groups = groups, None
    models = list(dict.fromkeys(check_settings(model, **options) for model in names))
    if not models:
        raise ValueError("The list of models is empty. Name at least one.")
    reserved = [groups] if isinstance(groups, str) else []
    for settings in models:
        check_row_data(settings, row_data)
    table = read(
        models[0], data, reserved, target=target, features=features, formula=formula, **row_data
    )
    splitter = Folds(data, table, row_data, groups)

    pairs: list[Any] = []  # each fold's training and held-out tables, or its error
    for rows in splitter.split(folds, groups, models[0].seed):
        try:
            with quiet_input():
                pairs.append(splitter.tables(*rows))
        except ValueError as error:
            pairs.append(error)
    warn(
        f"Column {quote(column)} has levels that some fold's training rows lack: "
        f"{listing(sorted(levels))}. Where held out, they were treated as unknown."
        for column, levels in splitter.unseen.items()
        if levels
    )
    cells = [(settings, fold, pair) for settings in models for fold, pair in enumerate(pairs)]
    jobs = [
        pair if isinstance(pair, Exception) else Job(pair[0], replace(s, seed=s.seed + fold))
        for s, fold, pair in cells
    ]

    labels = [f"{settings.model}, fold {fold}" for settings, fold, _ in cells]
    results = batch.run(jobs, labels, lambda place, fit: _scores(fit, cells[place][2][1]))
    errors = [result for result in results if isinstance(result, Exception)]
    if len(errors) == len(results):
        raise errors[0]
    frame = pd.DataFrame([result if isinstance(result, dict) else {} for result in results])
    frame.insert(0, "model", [settings.model for settings, _, _ in cells])
    frame.insert(1, "fold", [fold for _, fold, _ in cells])
    if errors:
        frame["error"] = [
            f"{type(result).__name__}: {result}" if isinstance(result, Exception) else None
            for result in results
        ]
    return frame


def _is_the_models(groups: Any, data: Any) -> bool:
    """Whether it is `run_model`'s option. A column of that name takes precedence."""
    if not isinstance(groups, str):
        return isinstance(groups, Integral)
    if groups not in ("tested", "sampled"):
        return False
    with quiet_input():
        frame = read_table(data) if isinstance(data, str | os.PathLike) else data
    return groups not in getattr(frame, "columns", ())


def _scores(fit: Fit, held_out: Table) -> dict[str, float]:
    y, predicted, row_data = held_out.y, fit.predict(held_out), held_out.row_data
    weights = np.ones(len(y)) if row_data.weights is None else row_data.weights
    exact = weights if row_data.censored is None else weights * (row_data.censored == 0)

    def mean(values: np.ndarray, weights: np.ndarray = exact) -> float:
        return float(np.average(values, weights=weights)) if weights.any() else np.nan

    errors = held_out.outcome - predicted
    scores = {"l1": mean(abs(errors)), "l2": mean(errors**2)}
    scores["log_density"] = mean(fit.log_density(held_out, held_out), weights)
    if held_out.schema.classes is None:
        lower, upper = fit.predict_interval(held_out, prob=INTERVAL).T
        return scores | {"coverage": mean((lower <= y) & (y <= upper))}
    auc = metrics.auc(y, predicted) if np.ptp(y) else np.nan
    return scores | {"coverage": np.nan, "log_loss": -scores["log_density"], "auc": auc}
