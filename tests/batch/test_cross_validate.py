import numpy as np
import pandas as pd
import pytest
from runs_support import SHORT, fit, pair
from sklearn.model_selection import GroupKFold, KFold, PredefinedSplit, StratifiedKFold

import dpm_shrink as ds
from dpm_shrink.batch.folds import Folds, shuffled_folds
from dpm_shrink.tables.table import prepare

pytestmark = pytest.mark.filterwarnings(
    "ignore::dpm_shrink.ConvergenceWarning", "ignore::dpm_shrink.InputWarning"
)
X, Y = pair()
TABLE = pd.DataFrame(X, columns=list("abcdef")).assign(y=Y)
SCORES = ["l1", "l2", "log_density", "coverage"]


def validate(name="hs-linear", data=(X, Y), folds=3, **options):
    return ds.cross_validate(name, data, folds, **SHORT | options)


@pytest.mark.parametrize(("rows", "count", "seed"), [(10, 3, 0), (372, 5, 7), (4, 4, 1)])
def test_the_folds_are_scikit_learns(rows, count, seed):
    theirs = KFold(count, shuffle=True, random_state=seed).split(np.zeros(rows))
    np.testing.assert_equal(shuffled_folds(np.arange(rows), count, seed), list(theirs))


def test_scores_are_those_of_fits_to_the_training_rows_alone():
    options = {"formula": "scale(y) ~ center(a) + bs(b, df=4) + c"}
    table = TABLE.assign(y=TABLE.y.mask(TABLE.index < 4)).set_axis([0] * 120)
    scores = validate(data=table, seed=5, **options)
    for fold, (train, test) in enumerate(KFold(3, shuffle=True, random_state=5).split(table)):
        one, held = fit(data=table.iloc[train], seed=5 + fold, **options), table.iloc[test].dropna()
        y = one._posterior.problem.table.schema.encode_response(held, len(held))
        error, (lower, upper) = y - one.predict(held), one.predict_interval(held).T
        covered = (lower <= y) & (y <= upper)
        by_hand = abs(error), error**2, one.log_density(held, y), covered
        np.testing.assert_allclose(scores.loc[fold, SCORES].astype(float), np.mean(by_hand, axis=1))


def test_models_share_one_table_and_do_not_affect_each_other():
    both = validate(["hs-dpm", "hs-linear"])
    assert list(both) == ["model", "fold", *SCORES]
    pd.testing.assert_frame_equal(both[3:].reset_index(drop=True), validate())
    means = both.groupby("model").mean()
    assert means.l2["hs-dpm"] < means.l2["hs-linear"]


def test_a_binary_response():
    y = np.where(np.median(Y) < Y, "yes", "no")
    scores = validate("hs-linear", (X, y), StratifiedKFold(3), family="bernoulli")
    assert list(scores) == ["model", "fold", *SCORES, "log_loss", "auc"]
    train, test = next(StratifiedKFold(3).split(X, y))
    chance = fit("hs-linear", (X[train], y[train]), family="bernoulli").predict(X[test])
    assert scores.log_loss[0] == pytest.approx(ds.metrics.log_loss(y[test] == "yes", chance))
    assert scores.auc[0] == pytest.approx(ds.metrics.auc(y[test] == "yes", chance))


@pytest.mark.parametrize("folds", [4, GroupKFold(4)])
def test_groups_stay_whole(folds):
    table = TABLE.assign(site=np.arange(120) % 9)
    splits = Folds(table, prepare(table, target="y")).split(folds, "site", 0)
    assert sorted(np.concatenate([test for _, test in splits])) == list(range(120))
    assert not any(set(train % 9) & set(test % 9) for train, test in splits)


def test_a_level_seen_only_in_held_out_rows(tmp_path):
    TABLE.assign(f=["rare"] + ["usual"] * 119).to_csv(tmp_path / "table.csv", index=False)
    with pytest.warns(ds.InputWarning, match="'rare'. Where held out, they were treated as unk"):
        scores = validate(data=tmp_path / "table.csv", target="y")
    assert np.isfinite(scores[SCORES]).all(axis=None)


@pytest.mark.parametrize("levels", ["bc", "b"])
@pytest.mark.parametrize("formula", ["y ~ a + g", "y ~ center(a) * C(g)"])
def test_a_level_that_training_lacks_is_unknown(levels, formula):
    table = TABLE.assign(g=["a", *np.resize(list(levels), 119)])
    folds = Folds(table, prepare(table, formula=formula))
    training, held = folds.tables(np.arange(10, 120), np.arange(10))
    assert (
        np.isnan(held.X).tolist()
        == [[False] + [True] * (held.X.shape[1] - 1)] + [[False] * held.X.shape[1]] * 9
    )
    assert list(folds.unseen.values()) == [{"a"}]
    if len(levels) > 1:
        np.testing.assert_array_equal(training.X, prepare(table[10:], formula=formula).X)


def test_the_column_of_groups_is_no_covariate():
    site = np.arange(120) % 9
    named = validate(data=TABLE.assign(site=site), target="y", groups="site")
    pd.testing.assert_frame_equal(named, validate(data=TABLE, target="y", groups=site))


def test_a_failed_fold_is_reported():
    table = TABLE.assign(y=TABLE.y.mask(TABLE.index < 2))
    folds = PredefinedSplit([0] * 2 + [1] * 20 + [-1] * 98)
    with pytest.warns(UserWarning, match="1 of 2 fits failed .hs-linear, fold 0"):
        scores = validate(data=table, folds=folds, target="y")
    assert "holds out 0" in scores.error[0] and pd.isna(scores.error[1])
    assert scores.l2.isna().tolist() == [True, False]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"folds": 1}, "at least 2"),
        ({"folds": 121}, "120 rows"),
        ({"folds": "five"}, "splitter"),
        ({"groups": [1, 2]}, "each of the 120"),
        ({"name": []}, "empty"),
        ({"name": ["hs-linear", "hs-dmp"]}, "Did you mean"),
        ({"name": "hs-dpm", "cluster_on": "absent"}, "cluster_on"),
        ({"name": "hs-dpm", "cluster_on": [False, False, True]}, "not True or False"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*fits failed")
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        validate(**options)
