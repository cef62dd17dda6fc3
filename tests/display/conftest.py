"""Fits to draw and describe. Their draws are made up, so nothing is compiled or sampled."""

import matplotlib
import numpy as np
import pandas as pd
import pytest
from made_up import made_up_fit, mixed_table, problem_of, wobbling

matplotlib.use("agg")

NAMES = [
    "$a^$ and $",
    "_hidden",
    "<script>alert(1)</script>",
    '"><img src=x>',
    "价格\x07",
    "w" * 200,
]
GROUP = np.repeat([0, 1, 2], [50, 40, 30])
# Each cluster's intercept and slopes, of which the last three are 0.
CENTRES = np.array([[k / 4, 3, 1 - k / 4, -1, 0, 0, 0] for k in range(41)])


def made_up(model, data, labels=GROUP, strays=2, centres=CENTRES, **options):
    partitions = wobbling(labels, draws=30, strays=strays)
    return made_up_fit(problem_of(model, data, **options), partitions, centres=centres, spread=0.1)


@pytest.fixture(autouse=True)
def no_figures_left():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture(scope="session")
def X():
    return np.random.default_rng(0).normal(size=(120, 6)) + GROUP[:, None] / 2


@pytest.fixture(scope="session")
def y(X):
    return X @ CENTRES[0, 1:] + np.random.default_rng(1).normal(size=120)


@pytest.fixture(scope="session")
def joint(X, y):
    return made_up("hs-dpm", (X, y))


@pytest.fixture(scope="session")
def hostile(X, y):
    """Names that are markup, mathematics, or hidden from legends."""
    return made_up(
        "hs-dpm", (pd.DataFrame(X, columns=NAMES), pd.Series(y, name="$\\y$</title><b>"))
    )


@pytest.fixture(scope="session")
def gated(X, y):
    return made_up("gated-hs", (X, y))


@pytest.fixture(scope="session")
def single(X, y):
    return made_up("hs-linear", (X * [1000, 1, 1, 1, 1, 1], y), 0 * GROUP, strays=0)


@pytest.fixture(scope="session")
def binary(X, y):
    return made_up("hs-dpm", (X, np.where(y > np.median(y), "yes", "no")), family="bernoulli")


@pytest.fixture(scope="session")
def crowded(X, y):
    """Forty clusters of three rows."""
    return made_up("hs-dpm", (X, y), np.arange(120) // 3, strays=0)


@pytest.fixture(scope="session")
def mixed_frame():
    return mixed_table(120, missing=True)


@pytest.fixture(scope="session")
def mixed(mixed_frame):
    """Categories and missing cells."""
    return made_up("hs-dpm", mixed_frame, np.arange(120) % 3, centres=CENTRES[:, :6] / 8)
