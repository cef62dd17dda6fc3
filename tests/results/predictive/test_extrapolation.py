import warnings

import numpy as np
import pandas as pd
from made_up import made_up_fit

import dpm_shrink as ds
from dpm_shrink.problem.defaults import plain
from dpm_shrink.problem.posing import pose
from dpm_shrink.problem.settings import check_settings
from dpm_shrink.tables.table import prepare

ROWS = pd.DataFrame({"dose": np.linspace(0, 10, 60), "age": np.resize([20.0, 50, 80], 60)})
ROWS = ROWS.assign(arm=np.resize([*"ab"], 60), y=np.arange(60) % 7)


def fitted(formula="y ~ dose * age + I(dose**2) + arm"):
    problem = pose(prepare(ROWS, formula=formula), plain(check_settings("hs-linear")))
    return made_up_fit(problem, np.zeros((1, 5, 60), int))


def said(call, *arguments):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call(*arguments)
    assert all(one.category is ds.InputWarning and one.filename == __file__ for one in caught)
    return [str(one.message) for one in caught]


def test_one_warning_names_the_columns():
    fit, new = fitted(), ROWS[:3].assign(dose=[5, 15, 20], age=[-40, 50, 50])
    for method in (fit.predict, fit.predict_interval, fit.sample, fit.membership):
        (text,) = said(method, new)
        assert "3 new rows: 'dose' reaches 20 (in training 0 to 10); 'age' reaches -40" in text
    (text,) = said(fit.log_density, new[1:], new[1:])
    assert "'dose'" in text and "age" not in text and "**" not in text


def test_rows_near_the_range_or_with_gaps_get_none():
    assert said(fitted().predict, ROWS[:3].assign(dose=[-0.9, 10.9, np.nan])) == []


def test_a_transformed_column_is_judged_as_the_model_sees_it():
    fit = fitted(formula="y ~ log(age)")
    assert said(fit.predict, ROWS[:1].assign(age=90)) == []
    assert "'log(age)'" in said(fit.predict, ROWS[:1].assign(age=15))[0]
