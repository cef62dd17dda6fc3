"""A file that follows a run, so that a killed one can go on."""

import time
from dataclasses import replace
from typing import Any

from dpm_shrink.engine.driver import Run
from dpm_shrink.problem.posing import Problem
from dpm_shrink.support.partials import remove_abandoned
from dpm_shrink.support.paths import writable
from dpm_shrink.support.progress import warn

from . import container
from .contents import Contents
from .identity import changed_options, same_data
from .retired import calls as retired

LEAST_SECONDS = 10.0  # between writes
SHARE_OF_TIME = 0.05  # the most that goes to writing


class Checkpoint:
    """The driver calls `write` whenever it is `due`, and `update` when the run stops."""

    def __init__(self, path: Any) -> None:
        self._path = writable(path)
        self._next, self._warned = 0.0, False
        self._written: tuple[Any, int] | None = None  # the file's number of groups, and its sweeps
        remove_abandoned(self._path.parent)  # a finished run's file is not written again

    def restore(self, problem: Problem, *, extending: bool = False) -> Run | None:
        """The file's run, if there is a file. With `extending`, a shorter one will do."""
        if not self._path.exists():
            return None
        try:
            saved = Contents.read(self._path)
        except ValueError as error:
            raise self._refusal(f"cannot be used: {error}") from error
        settings, asked = saved.problem.settings, problem.settings
        is_retired = settings.row.retired is not None
        compared = retired.same_call(settings, asked) if is_retired else settings
        if extending and compared.draws < asked.draws:
            compared = replace(compared, draws=asked.draws, auto=False)
        if asked.auto and compared.auto:  # the run may have doubled
            asked = replace(asked, draws=max(asked.draws, compared.draws))
        if not same_data(saved.problem.table, problem.table):
            raise self._refusal("is of a run on other data.")
        if (changes := changed_options(compared, asked)) or saved.chains is None:
            raise self._refusal(f"is of a run with other settings: {', '.join(changes)}.")
        sweeps = saved.chains[0].sweeps
        if saved.kind != "checkpoint" and sweeps < asked.sweeps:
            raise self._refusal("is a saved fit.")
        if is_retired and (extending or saved.problem.awaits_verdict or sweeps < settings.sweeps):
            warn(retired.AFRESH)
            return None
        planned = replace(settings, draws=asked.draws, auto=asked.auto)
        longer = replace(saved.problem, table=problem.table, settings=planned)
        return Run.following(longer, saved.chains, saved.draws)

    @property
    def due(self) -> bool:
        return time.monotonic() >= self._next

    def write(self, run: Run) -> None:
        """Only the first write may fail: by a later one, there are draws in memory to lose."""
        began = time.monotonic()
        try:
            contents = Contents("checkpoint", run.problem, run.draws(), run.chains)
            container.write(self._path, *contents.encode(), {})
            self._written = run.problem.groups, run.sweeps
        except (ValueError, MemoryError) as error:
            if self._written is None:
                raise
            if not self._warned:
                self._warned = True
                reason = str(error) or "There is too little memory to write it."
                warn(f"The checkpoint is out of date, and the run goes on. {reason}")
        finally:
            now = time.monotonic()
            self._next = now + max(LEAST_SECONDS, (now - began) / SHARE_OF_TIME)

    def update(self, run: Run) -> None:
        """Writes the run unless the file already holds it."""
        if (run.problem.groups, run.sweeps) != self._written:
            self.write(run)

    def _refusal(self, reason: str) -> ValueError:
        return ValueError(
            f"The checkpoint {self._path} {reason} It was left as it is. Pass another path for "
            "checkpoint=, or delete the file to start afresh."
        )
