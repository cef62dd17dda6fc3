"""Treatments with a known mean effect, on the covariates of real tables."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from .planted import TABLES, plant

ROWS, VISITS = 400, 5


class Trial(NamedTuple):
    table: pd.DataFrame  # with the columns arm and y, and id if there are subjects
    effect: float  # the mean one, in these rows
    groups: int = 1


def _untreated(kind: str, seed: int, rng: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray]:
    """A planted regression whose noise has an sd of 1, and each row's group."""
    planted = plant(TABLES[seed % len(TABLES)], kind, seed)
    rows = np.sort(rng.permutation(len(planted.y))[:ROWS])
    table = planted.X.assign(y=planted.y).iloc[rows].reset_index(drop=True)
    return table, planted.labels[rows]


def _treated(table: pd.DataFrame, treated: np.ndarray, y: np.ndarray) -> pd.DataFrame:
    return table.assign(arm=np.where(treated, "treated", "control"), y=y)


def _standardised(table: pd.DataFrame) -> np.ndarray:
    X = table.drop(columns="y").to_numpy()
    return (X - X.mean(axis=0)) / X.std(axis=0)


def randomised(kind: str, effects: list[float], seed: int, rng: np.random.Generator) -> Trial:
    table, labels = _untreated(kind, seed, rng)
    treated, own = rng.random(len(table)) < 0.5, np.array(effects)[labels]
    return Trial(_treated(table, treated, table["y"] + own * treated), own.mean(), len(effects))


def confounded(seed: int, rng: np.random.Generator) -> Trial:
    """Every column bears a little on the response, and together they decide much of the arm."""
    table = _untreated("straight", seed, rng)[0]
    index = (Z := _standardised(table)) @ rng.choice([-1, 1], Z.shape[1])
    index /= index.std()
    treated = rng.random(len(table)) < expit(2 * index)
    return Trial(_treated(table, treated, table["y"] + 0.3 * index + 0.2 * treated), 0.2)


def rare_responders(seed: int, rng: np.random.Generator) -> Trial:
    """4% of the treated gain 25."""
    table = _untreated("straight", seed, rng)[0]
    treated, responds = rng.random((2, len(table))) < [[0.5], [0.04]]
    return Trial(_treated(table, treated, table["y"] + 25 * treated * responds), 1.0)


def lognormal_costs(seed: int, rng: np.random.Generator) -> Trial:
    """Their logarithm has noise of sd 1, and the treatment raises them by half."""
    table = _untreated("straight", seed, rng)[0]
    Z = _standardised(table)
    mean = np.exp(np.tanh(Z[:, rng.permutation(Z.shape[1])[:3]]).sum(axis=1) / 2)
    treated = rng.random(len(table)) < 0.5
    y = mean * (1 + 0.5 * treated) * rng.lognormal(-0.5, 1.0, len(table))
    return Trial(_treated(table, treated, y), 0.5 * mean.mean())


def whole_subjects(seed: int, rng: np.random.Generator) -> Trial:
    """Each has five rows, one arm, and a level of its own with an sd of 1.5."""
    table = _untreated("straight", seed, rng)[0]
    ids = rng.permutation(len(table)) // VISITS
    treated, levels = rng.random(len(table))[ids] < 0.5, rng.normal(0, 1.5, len(table))[ids]
    return Trial(_treated(table, treated, table["y"] + levels + 0.5 * treated).assign(id=ids), 0.5)


TRUTHS: dict[str, Callable[[int, np.random.Generator], Trial]] = {
    "small": partial(randomised, "straight", [0.2]),
    "large": partial(randomised, "curved", [2.0]),
    "confounded": confounded,
    "rare responders": rare_responders,
    "lognormal costs": lognormal_costs,
    "whole subjects": whole_subjects,
    "same in two groups": partial(randomised, "latent", [1.0, 1.0]),
    "in one of two groups": partial(randomised, "latent", [0.0, 1.0]),
}


def trial(truth: str, seed: int) -> Trial:
    return TRUTHS[truth](seed, np.random.default_rng([26, seed]))
