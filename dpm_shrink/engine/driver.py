"""Runs chains side by side, in short rounds. Where the rounds end changes no draw."""

import time
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from dpm_shrink.problem.posing import Problem
from dpm_shrink.support.progress import bar

from . import runtime
from .chains import Chain, Placed, start_chain
from .draws import Draws, detail_stride
from .runtime import Threads, one_blas_thread, vectorises
from .sampling import sampling_of
from .vectorised import Lanes

ROUND_SECONDS = 0.5  # how soon Ctrl-C, the bar and a checkpoint get their turn

Place = tuple[int, int]  # a run's position in a batch, and a chain's in that run
# Chains that one thread moves: given them and the sweep to stop at, it gives each or its error.
Team = tuple[list[Place], Callable[[dict[Place, Chain], int], dict[Place, Any]]]


@dataclass
class Run:
    """A problem's chains, which have all done the same number of sweeps."""

    problem: Problem
    chains: list[Chain]
    stride: int  # between the draws that are stored in detail
    error: Exception | None = None
    until: int | None = None  # the sweeps at which it stops, if not at the problem's end

    @classmethod
    def start(cls, problem: Problem, labels: Any = None) -> "Run":
        """From (rows,) `labels`, or a list with each chain's. None leaves it to the sampler."""
        sampling = sampling_of(problem)
        each = labels if isinstance(labels, list) else [labels] * problem.settings.chains
        with runtime.jax_settings(), one_blas_thread():
            chains = [start_chain(sampling, number, given) for number, given in enumerate(each)]
        return cls(problem, chains, _stride(problem))

    @classmethod
    def following(cls, problem: Problem, chains: Sequence[Chain], draws: Sequence[Draws]) -> "Run":
        """From chains that have stopped, and their draws, if any, toward `problem`'s length."""
        run = cls(problem, list(chains), _stride(problem))
        for number, kept in enumerate(draws):
            run.stride = max(run.stride, kept.stride)
            run.chains[number] = replace(chains[number], pieces=(kept.with_stride(run.stride),))
        return run

    @property
    def sweeps(self) -> int:
        return self.chains[0].sweeps

    @property
    def end(self) -> int:
        return self.problem.settings.sweeps if self.until is None else self.until

    def finish(self, device: Any = None, shown: bool = False, keeper: Any = None) -> "Run":
        """Runs to the end, with a bar if `shown`. What is done by a Ctrl-C stays in the run.

        `keeper` is a `storage.checkpoint.Checkpoint`, or None.
        """
        settings = self.problem.settings
        if self.sweeps >= self.end:
            return self
        if keeper:
            keeper.write(self)  # a path that cannot be written to fails now, not after hours
        try:
            with (
                bar(shown, settings.sweeps, "sweep", "starting", self.sweeps) as meter,
                runtime.announcing(meter.set_description),
                closing(rounds([self], runtime.find_devices(device))) as steps,
            ):
                for done in steps:
                    if self.error:
                        raise self.error
                    if shown and meter.n == meter.initial:
                        meter.unpause()  # the compilation says nothing of the time left
                    stage = "warm-up" if done < settings.warmup else "sampling"
                    meter.set_description(stage, False)
                    meter.update(done - meter.n)
                    if keeper and keeper.due:
                        keeper.update(self)
        finally:
            if keeper:
                keeper.update(self)
        return self

    def draws(self) -> list[Draws]:
        """Each chain's so far. Its pieces are freed as they are joined."""
        if not self.chains[0].pieces:
            return []
        for number, chain in enumerate(self.chains):
            self.chains[number] = replace(chain, pieces=(chain.draws,))
        return [chain.draws for chain in self.chains]

    def result(self) -> tuple[Problem, list[Draws], list[Chain]]:
        """The parts of a `Posterior`. Its settings have the draws made, not those planned."""
        draws = self.draws()
        runtime.release_freed_memory()
        stopped = [replace(chain, pieces=()) for chain in self.chains]
        return self.problem.with_draws(len(draws[0])), draws, stopped


def _stride(problem: Problem) -> int:
    rows, p = problem.table.X.shape
    if problem.settings.random:  # which results have to sum out, at many points for each row
        rows *= 8
    return detail_stride(rows, p, problem.settings.chains, problem.settings.draws)


def rounds(runs: Sequence[Run], devices: Sequence[Any]) -> Generator[int, None, None]:
    """Advances runs of like shape and length to their end, yielding the sweeps done so far.

    A run changes only between rounds. One that fails gets its `error`, and the others go on.
    """
    done, total, step = runs[0].sweeps, runs[0].end, 1
    with one_blas_thread():
        teams = _teams(runs, devices)
        threads = max(2 * runtime.cores(), len(devices))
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
    """The next round's sweeps, after `step` took `seconds`. They grow at most eightfold."""
    return max(1, int(step * ROUND_SECONDS / max(seconds, ROUND_SECONDS / 8)))


def _round(runs: Sequence[Run], teams: Sequence[Team], threads: int, stop: int) -> None:
    moved: dict[Place, Any] = {}
    with Threads(threads) as pool:
        futures = [
            pool.submit(move, {(r, c): runs[r].chains[c] for r, c in at if not runs[r].error}, stop)
            for at, move in teams
        ]
        for future in runtime.as_finished(futures):
            moved |= future.result()
    for r, run in enumerate(runs):
        chains: Any = [run.error or moved[r, c] for c in range(len(run.chains))]
        run.error = next((chain for chain in chains if isinstance(chain, Exception)), None)
        if run.error is None:
            run.chains = chains


def _teams(runs: Sequence[Run], devices: Sequence[Any]) -> list[Team]:
    """Chains are dealt to the devices in turn: a thread each on a CPU, else one call for all."""
    samplings = [sampling_of(run.problem) for run in runs]
    places = [(r, c) for r, run in enumerate(runs) for c in range(len(run.chains))]
    teams: list[Team] = []
    for turn, device in enumerate(devices[: len(places)]):
        share = places[turn :: len(devices)]
        if vectorises(device):
            members = {(r, c): (samplings[r], runs[r].stride) for r, c in share}
            teams.append((share, Lanes(members, device).advance))
        else:
            placed = {r: Placed(samplings[r], device) for r in dict(share)}
            teams += [([(r, c)], partial(_alone, placed[r], runs[r].stride)) for r, c in share]
    return teams


def _alone(placed: Placed, stride: int, chains: dict[Place, Chain], stop: int) -> dict[Place, Any]:
    try:
        return {place: placed.advance(chain, stop, stride) for place, chain in chains.items()}
    except FloatingPointError as error:
        return dict.fromkeys(chains, error)
