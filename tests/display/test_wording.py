"""Numbers and counts in the summary, on made-up draws."""

import numpy as np
import pandas as pd
import pytest
from made_up import made_up_fit, mixed_table, problem_of, small_fit

from dpm_shrink.display.layout import Section, as_text
from dpm_shrink.problem.intake import read
from dpm_shrink.problem.posing import pose
from dpm_shrink.problem.settings import check_settings

RNG, SECOND = np.random.default_rng(0), np.arange(60) >= 40
FRAME = pd.DataFrame({"x": RNG.normal(size=60), "y": RNG.normal(size=60)})


@pytest.mark.filterwarnings("ignore::dpm_shrink.InputWarning")
@pytest.mark.parametrize(
    ("right", "left", "said"),
    [
        (7, 0, "7 right-censored"),
        (0, 1, "1 left-censored"),
        (7, 3, "7 right-censored and 3 left-censored"),
        (0, 0, "none censored"),
    ],
)
def test_censored_rows_are_counted_by_side(right, left, said):
    sides = np.repeat(["right", "left", "none"], [right, left, 60 - right - left])
    settings = check_settings("hs-linear")
    problem = pose(read(settings, FRAME, target="y", censored=sides), settings)
    fit = made_up_fit(problem, np.zeros((2, 5, 60), int))
    assert all(f"60 rows ({said})" in text for text in (fit.summary(), fit._repr_html_()))


@pytest.mark.parametrize("unit", [1, 1e-20])
def test_a_mean_of_zero_shows_no_rounding(unit):
    x = FRAME.x + 9 * SECOND
    frame = unit * pd.DataFrame({"x": x - x.mean(), "y": np.where(SECOND, 0, 7.3 + FRAME.y / 1e3)})
    fit = made_up_fit(problem_of("gated-hs", frame), np.tile(1 * SECOND, (2, 5, 1)))
    said = " ".join(fit.summary().split())
    assert f"has a mean y of {7.3 * unit:#.3g} (" in said and "has a mean y of 0 (" in said
    assert said.count(" against 0)") == 2


def test_a_model_that_counts_every_row_does_not_say_that_copies_count_as_one():
    fit = small_fit("hs-linear", frame=pd.concat([mixed_table()] * 2, ignore_index=True))
    assert fit._posterior.problem.copies is not None
    assert "distinct rows" not in " ".join(fit.notes)


def test_a_wide_table_goes_on_in_panels_that_keep_the_rows_names():
    rows = [[name, *(f"{name}{k}".ljust(28, ".") for k in range(5))] for name in "ab"]
    _, *lines = as_text([Section(["Title"], rows)]).splitlines()
    assert [line.split() for line in lines] == [
        *(row[:4] for row in rows),
        *([row[0], *row[4:]] for row in rows),
    ]
