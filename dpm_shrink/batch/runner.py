"""What `fit_many` and `cross_validate` share: saving, skipping, one bar and few warnings."""

import tempfile
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from dpm_shrink.engine.runtime import announcing
from dpm_shrink.fit import Fit, load, posterior_of
from dpm_shrink.results.diagnostics.convergence import ConvergenceWarning, examine
from dpm_shrink.storage.identity import batch_path
from dpm_shrink.support.messages import InputWarning
from dpm_shrink.support.paths import as_path
from dpm_shrink.support.progress import bar, check_progress, warn

from .dispatch import check_executor, dispatch
from .jobs import Job


class Batch:
    """It checks the options that say where and how a batch runs, before any data is read."""

    def __init__(self, executor: Any, out: Any, device: Any, progress: Any, options: Any) -> None:
        if options.pop("checkpoint", None) is not None:
            raise ValueError("checkpoint= is for one fit. Pass out=, a folder, to keep a batch's.")
        check_executor(executor, device)
        self._executor, self._device, self._shown = executor, device, check_progress(progress)
        self._out = None if out is None else _writable_folder(as_path(out))

    def run(
        self, jobs: Sequence[Job | Exception], names: list[str], finish: Callable[[int, Fit], Any]
    ) -> list[Any]:
        """`finish(place, fit)` for each job, or the error in its place. `names` serve warnings."""
        stopped = CancelledError("The batch was interrupted before this fit finished.")
        results: list[Any] = [stopped] * len(jobs)
        unsaved: dict[int, Exception] = {}
        on_weights, doubts, advice = {}, {}, {}
        try:
            with (
                bar(self._shown, len(jobs), "fit", "fitting") as meter,
                announcing(meter.set_description),
                closing(self._outcomes(jobs, unsaved)) as outcomes,
            ):
                for place, outcome in outcomes:
                    try:
                        if isinstance(outcome, Fit):
                            found = examine(posterior := posterior_of(outcome))
                            on_weights[place] = posterior.problem.doubt_on_weights
                            doubts[place] = " ".join(found.convergence)
                            advice[place] = " ".join(found.advice)
                            outcome = finish(place, outcome)
                        results[place] = outcome
                    except Exception as error:
                        results[place] = error
                    meter.set_description("fitting", False)
                    meter.update()
        except KeyboardInterrupt:
            if all(isinstance(result, Exception) for result in results):
                raise
        errors = {place: each for place, each in enumerate(results) if isinstance(each, Exception)}
        warn_once(names, on_weights, "come with a caution on their weights", InputWarning)
        warn_once(names, errors, "failed")
        warn_once(names, unsaved, "could not be saved")
        warn_once(names, doubts, "may not have converged", ConvergenceWarning)
        warn_once(names, advice, "come with advice on the model")
        return results

    def _outcomes(self, jobs: Sequence[Any], unsaved: dict[int, Exception]) -> Any:
        """Yields each place with its fit or error: first those in `out`, then as they finish."""
        todo, paths = {}, {}
        for place, job in enumerate(jobs):
            if isinstance(job, Job) and self._out:
                paths[place] = batch_path(self._out, place, *job)
                with suppress(ValueError):  # absent or damaged: fit it again
                    job = load(paths[place])
            if isinstance(job, Job):
                todo[place] = job
            else:
                yield place, job
        with closing(dispatch(todo, self._executor, self._device)) as finished:
            for place, outcome in finished:
                if paths and isinstance(outcome, Fit):
                    try:
                        outcome.save(paths[place])
                    except Exception as error:
                        unsaved[place] = error
                yield place, outcome


def _writable_folder(folder: Path) -> Path:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise ValueError(
            f"Cannot keep fits in {folder}: {error.strerror}. Pass a writable folder as out=."
        ) from error
    return folder


def quiet_input() -> warnings.catch_warnings:
    """A context without InputWarnings. Each table keeps what they would say in its notes."""
    return warnings.catch_warnings(action="ignore", category=InputWarning)


def warn_once(
    names: Sequence[str], found: dict[int, Any], what: str, category: type[Warning] = UserWarning
) -> None:
    """One warning for all the fits of which something was `found`, with the first one's text."""
    if places := sorted(place for place in found if found[place]):
        listed = "; ".join([names[place] for place in places[:5]] + ["..."] * (len(places) > 5))
        cause = found[places[0]]
        first = f"{names[places[0]]}: {str(cause) or repr(cause)}"
        warn(f"{len(places)} of {len(names)} fits {what} ({listed}). For {first}", category)
