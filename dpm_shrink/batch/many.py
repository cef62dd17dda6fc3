"""`fit_many`."""

import os
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from dpm_shrink.fit import Fit
from dpm_shrink.problem.intake import check_row_data, read, take_row_data
from dpm_shrink.problem.settings import check_settings
from dpm_shrink.support.messages import InputWarning
from dpm_shrink.tables.arrays import is_table

from .jobs import Job
from .runner import Batch, quiet_input, warn_once


def fit_many(
    name: str,
    datasets: Iterable[Any],
    executor: Any = None,
    out: str | os.PathLike[str] | None = None,
    *,
    target: Any = None,
    features: Any = None,
    formula: str | None = None,
    device: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> list[Fit | Exception]:
    """Fit one model to each of several data sets.

    Result i is that of `run_model` with `seed + i`, wherever and whenever it ran. Ctrl-C returns
    the fits that have finished, with a `CancelledError` in place of each of the others.

    Args:
        name: One of `list_models()`.
        datasets: Each is what `run_model` takes as `data`. They are read in this process.
        executor: A `concurrent.futures` executor or a Dask `Client`. By default the fits share
            this machine's cores, or run as vectorised batches on an accelerator.
        out: A folder in which fits are saved as they finish. A rerun loads those whose data and
            options are unchanged.
        target, features, formula, device, progress, options: As for `run_model`.

    Returns:
        In order, each data set's `Fit`, or the exception that it raised.
    """
    batch = Batch(executor, out, device, progress, options)
    row_data = take_row_data(options, formula)
    settings = check_settings(name, **options)
    check_row_data(settings, row_data)
    second = datasets[1] if isinstance(datasets, tuple) and len(datasets) == 2 else None
    is_one_pair = getattr(second, "ndim", None) == 1
    if is_table(datasets) or not isinstance(datasets, Iterable) or is_one_pair:
        raise ValueError(
            "datasets must be a list of data sets, such as [(X1, y1), (X2, y2)] or a list of "
            "frames or paths. For one data set, use run_model."
        )
    if isinstance(features, Iterable) and not isinstance(features, str):
        features = list(features)  # an iterator would serve the first data set only

    jobs: list[Job | Exception] = []
    notes = {}
    for place, data in enumerate(datasets):
        try:
            with quiet_input():
                table = read(
                    settings, data, target=target, features=features, formula=formula, **row_data
                )
            jobs.append(Job(table, replace(settings, seed=settings.seed + place)))
            notes[place] = " ".join(table.notes)
        except Exception as error:
            jobs.append(error)
    names = [f"data set {place}" for place in range(len(jobs))]
    warn_once(names, notes, "have remarks on their data in fit.notes", InputWarning)
    return batch.run(jobs, names, lambda _, fit: fit)
