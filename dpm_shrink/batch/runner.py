"""What `fit_many` and `cross_validate` share: saving, skipping, one bar and few warnings."""

import tempfile
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from dpm_shrink.engine.runtime import announcing
from dpm_shrink.files.paths import as_path
from dpm_shrink.fit import Fit, load, posterior_of
from dpm_shrink.results.diagnostics.convergence import ConvergenceWarning, Findings, examine
from dpm_shrink.storage.identity import batch_path
from dpm_shrink.support.messages import InputWarning
from dpm_shrink.support.progress import bar, check_progress, warn

from .dispatch import check_executor, dispatch
from .jobs import Job

Result = TypeVar("Result")


class Batch:
    def __init__(self, executor: Any, out: Any, device: Any, progress: Any, options: Any) -> None:
        if options.pop("checkpoint", None) is not None:
            raise ValueError("checkpoint= is for one fit. Pass out=, a folder, to keep a batch's.")
        check_executor(executor, device)
        self._executor, self._device, self._shown = executor, device, check_progress(progress)
        self._out = None if out is None else as_path(out)

    def run(
        self,
        jobs: Sequence[Job | Exception],
        names: Sequence[str],
        finish: Callable[[int, Fit], Result],
    ) -> list[Result | Exception]:
        """`finish(place, fit)` for each job, or the error in its place."""
        results: dict[int, Result | Exception] = {}
        unsaved: dict[int, Any] = {}
        findings: dict[int, Findings] = {}
        on_weights: dict[int, str] = {}
        todo = {place: job for place, job in enumerate(jobs) if isinstance(job, Job)}
        paths = self._paths(todo)

        def settle(place: int, outcome: Fit | Exception) -> None:
            try:
                if isinstance(outcome, Fit):
                    findings[place] = examine(posterior_of(outcome))
                    if doubt := posterior_of(outcome).problem.doubt_on_weights:
                        on_weights[place] = doubt
                    results[place] = finish(place, outcome)
                else:
                    results[place] = outcome
            except Exception as error:
                results[place] = error
            meter.set_description("fitting", False)
            meter.update()

        try:
            with (
                bar(self._shown, len(jobs), "fit", "fitting") as meter,
                announcing(meter.set_description),
            ):
                for place, job in enumerate(jobs):
                    if isinstance(job, Exception):
                        settle(place, job)
                    elif paths and (saved := _saved(paths[place])) is not None:
                        settle(place, saved)
                        del todo[place]
                with closing(dispatch(todo, self._executor, self._device)) as finished:
                    for place, outcome in finished:
                        if paths and isinstance(outcome, Fit):
                            try:
                                outcome.save(paths[place])
                            except Exception as error:
                                unsaved[place] = error
                        settle(place, outcome)
        except KeyboardInterrupt:
            if all(isinstance(result, Exception) for result in results.values()):
                raise
        stopped = CancelledError("The batch was interrupted before this fit finished.")
        ordered = [results.get(place, stopped) for place in range(len(jobs))]
        warn_once(names, on_weights, "come with a caution on their weights", InputWarning)
        _report(names, ordered, unsaved, findings)
        return ordered

    def _paths(self, jobs: dict[int, Job]) -> dict[int, Path]:
        """Other data or options give another name, so nothing stale is used or overwritten."""
        if self._out is None:
            return {}
        try:
            self._out.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self._out).close()
        except OSError as error:
            raise ValueError(
                f"Cannot keep fits in {self._out}: {error.strerror}. Pass a folder that can be "
                "written to as out=."
            ) from error
        return {place: batch_path(self._out, place, *job) for place, job in jobs.items()}


def _saved(path: Path) -> Fit | None:
    with suppress(ValueError):  # absent or damaged: fit it again
        return load(path)
    return None


@contextmanager
def quiet_input() -> Iterator[None]:
    """Each table keeps what would be said in its notes."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        yield


def warn_once(
    names: Sequence[str], found: dict[int, Any], what: str, category: type[Warning] = UserWarning
) -> None:
    if found:
        places = sorted(found)
        listed = "; ".join([names[place] for place in places[:5]] + ["..."] * (len(places) > 5))
        cause = found[places[0]]
        first = f"{names[places[0]]}: {str(cause) or repr(cause)}"
        warn(f"{len(found)} of {len(names)} fits {what} ({listed}). For {first}", category)


def _report(
    names: Sequence[str], results: list[Any], unsaved: dict[int, Any], findings: dict[int, Findings]
) -> None:
    errors = {place: error for place, error in enumerate(results) if isinstance(error, Exception)}
    warn_once(names, errors, "failed")
    warn_once(names, unsaved, "could not be saved")
    doubts = {place: " ".join(f.convergence) for place, f in findings.items() if f.convergence}
    warn_once(names, doubts, "may not have converged", ConvergenceWarning)
    advice = {place: " ".join(f.advice) for place, f in findings.items() if f.advice}
    warn_once(names, advice, "come with advice on the model")
