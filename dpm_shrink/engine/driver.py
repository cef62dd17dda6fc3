"""Runs chains side by side, in short rounds. Where the rounds end changes no draw."""

import time
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

from dpm_shrink.problem.posing import Problem
from dpm_shrink.support.progress import bar

from .chains import Chain, Placed, start_chain
from .draws import Draws, detail_stride
from .runtime import (
    Threads,
    announcing,
    as_finished,
    cores,
    find_devices,
    one_blas_thread,
    own_settings,
    release_freed_memory,
    vectorises,
)
from .sampling import sampling_of
from .vectorised import Lanes, Member

ROUND_SECONDS = 0.5
Advance = Callable[[Sequence[Any], int], list[Chain | Exception]]


@dataclass
class Run:
    """A problem's chains, which have all done the same number of sweeps."""

    problem: Problem
    chains: list[Chain]
    stride: int
    error: Exception | None = None
    until: int | None = None  # the sweeps at which it stops, if not at the problem's end

    @classmethod
    def start(cls, problem: Problem, labels: Any = None) -> "Run":
        """From these labels, or a list with each chain's. None is a partition of its own."""
        sampling = sampling_of(problem)
        each = labels if isinstance(labels, list) else [labels] * problem.settings.chains
        with own_settings(), one_blas_thread():
            chains = [start_chain(sampling, number, own) for number, own in enumerate(each)]
        return cls(problem, chains, _stride(problem))

    @classmethod
    def following(cls, problem: Problem, chains: Sequence[Chain], draws: Sequence[Draws]) -> "Run":
        """From chains that have stopped, and their draws, if any, toward `problem`'s length."""
        if not draws:
            return cls(problem, list(chains), _stride(problem))
        stride = max(_stride(problem), draws[0].stride)
        pieces = ((kept.with_stride(stride),) for kept in draws)
        joined = [replace(chain, pieces=own) for chain, own in zip(chains, pieces, strict=True)]
        return cls(problem, joined, stride)

    @property
    def sweeps(self) -> int:
        return self.chains[0].sweeps

    @property
    def end(self) -> int:
        return self.problem.settings.sweeps if self.until is None else self.until

    def finish(
        self, device: Any = None, shown: bool = False, keeper: "Keeper | None" = None
    ) -> "Run":
        """To the end, with a bar if `shown`. What is done by a Ctrl-C stays in the run."""
        settings = self.problem.settings
        if self.sweeps >= self.end:
            return self
        if keeper:
            keeper.write(self)  # a path that cannot be written to fails now, not after hours
        try:
            with (
                bar(shown, settings.sweeps, "sweep", "starting", self.sweeps) as meter,
                announcing(meter.set_description),
                closing(rounds([self], find_devices(device))) as steps,
            ):
                for done in steps:
                    if shown and meter.n == meter.initial:
                        meter.unpause()  # the compilation says nothing of the time left
                    stage = "warm-up" if done < settings.warmup else "sampling"
                    meter.set_description(stage, False)
                    meter.update(done - meter.n)
                    if self.error:
                        break
                    if keeper and keeper.due:
                        keeper.update(self)
        finally:
            if keeper:
                keeper.update(self)
        if self.error:
            raise self.error
        return self

    def draws(self) -> list[Draws]:
        """Those so far. Each chain's pieces are freed as they are joined."""
        if not self.chains[0].pieces:
            return []
        for number in range(len(self.chains)):
            self.chains[number] = replace(self.chains[number], pieces=(self.chains[number].draws,))
        return [chain.draws for chain in self.chains]

    def result(self) -> tuple[Problem, list[Draws], list[Chain]]:
        """With the number of draws that it has in its settings, not the number that was planned."""
        draws = self.draws()
        release_freed_memory()
        stopped = [replace(chain, pieces=()) for chain in self.chains]
        return self.problem.with_draws(len(draws[0])), draws, stopped


class Keeper(Protocol):
    """What follows a run on disk. `write` may fail, where `update` only warns."""

    @property
    def due(self) -> bool: ...
    def write(self, run: Run) -> None: ...
    def update(self, run: Run) -> None: ...


def _stride(problem: Problem) -> int:
    rows, p = problem.table.X.shape
    if problem.settings.random:  # which results have to sum out, at many points for each row
        rows *= 8
    return detail_stride(rows, p, problem.settings.chains, problem.settings.draws)


def rounds(runs: Sequence[Run], devices: Sequence[Any]) -> Generator[int, None, None]:
    """Advance runs of like shape and length to their end, yielding the sweeps done so far.

    A run changes only between rounds. One that fails gets its `error`, and the others go on.
    """
    done, total, step = runs[0].sweeps, runs[0].end, 1
    with one_blas_thread():  # rounding must not depend on the number of cores
        teams = _teams(runs, devices)
    with one_blas_thread(), Threads(min(len(teams), max(2 * cores(), len(devices)))) as threads:
        try:
            while done < total and not all(run.error for run in runs):
                began, stop = time.monotonic(), min(done + step, total)
                _round(runs, teams, threads, stop)
                done, step = stop, next_step(step, time.monotonic() - began)
                yield done
        finally:
            for run in runs:
                run.chains = [chain.on_host() for chain in run.chains]


def next_step(step: int, seconds: float) -> int:
    return max(1, int(step * ROUND_SECONDS / max(seconds, ROUND_SECONDS / 8)))


Team = tuple[list[tuple[int, int]], Advance]  # its chains as (run, number), and what moves them


def _round(runs: Sequence[Run], teams: Sequence[Team], threads: Threads, stop: int) -> None:
    futures = {
        threads.submit(
            advance, [runs[r].error or runs[r].chains[c] for r, c in places], stop
        ): places
        for places, advance in teams
    }
    moved: dict[tuple[int, int], Any] = {}
    for future in as_finished(futures):
        moved.update(zip(futures[future], future.result(), strict=True))
    for r, run in enumerate(runs):
        chains = [moved[r, c] for c in range(len(run.chains))]
        run.error = next((chain for chain in chains if isinstance(chain, Exception)), None)
        if run.error is None:
            run.chains = chains


def _teams(runs: Sequence[Run], devices: Sequence[Any]) -> list[Team]:
    """Chains are dealt to the devices in turn: a thread each on a CPU, else one call for all."""
    members = [Member(sampling_of(run.problem), run.stride) for run in runs]
    places = [(r, c) for r, run in enumerate(runs) for c in range(len(run.chains))]
    teams: list[Team] = []
    for turn, device in enumerate(devices[: len(places)]):
        share = places[turn :: len(devices)]
        if vectorises(device):
            teams.append((share, Lanes([members[r] for r, _ in share], device).advance))
            continue
        placed = {r: Placed(members[r].sampling, device) for r in dict(share)}
        teams += [([(r, c)], partial(_alone, placed[r], runs[r].stride)) for r, c in share]
    return teams


def _alone(
    placed: Placed, stride: int, chains: Sequence[Chain | Exception], stop: int
) -> list[Chain | Exception]:
    (chain,) = chains
    if isinstance(chain, Exception):
        return [chain]
    try:
        return [placed.advance(chain, stop, stride)]
    except FloatingPointError as error:
        return [error]
