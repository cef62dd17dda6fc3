import numpy as np
import pandas as pd
import pytest

import dpm_shrink as ds
from dpm_shrink.problem.intake import read
from dpm_shrink.problem.settings import check_settings
from dpm_shrink.storage.identity import fingerprint, same_data

FRAME = pd.DataFrame({"x": [0.1, 0.7, 0.3, 0.9], "y": [1, 0, 3, 2], "k": [4, 4, 3, 5]}, [*"abcd"])


def changed(column, value):
    frame = FRAME.astype(object)
    frame.loc["c", column] = value
    return frame.infer_objects()


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (changed("y", -1), {"family": "poisson"}, "'y' is -1 in row c"),
        (changed("y", 0.5), {"family": "negbinomial"}, "'y' is 0.5 in row c.*whole counts"),
        (changed("y", 4), {"family": "binomial", "trials": "k"}, "row c.*more than its 3 trials"),
        (changed("k", 0), {"family": "binomial", "trials": "k"}, "trials=, is 0 in row c"),
        (changed("k", 0), {"family": "poisson", "exposure": "k"}, "is 0 in row c.*positive"),
        (changed("k", -2), {"weights": "k"}, "is -2 in row c.*negative"),
        (changed("k", np.nan), {"offset": "k"}, "is missing in row c"),
        (changed("k", np.inf), {"offset": "k"}, "infinite in row c"),
        (changed("k", None), {"subject": "k"}, "is missing in row c"),
        (FRAME, {"censored": ["left", "none", "up", True]}, "censored= is up in row c"),
        (FRAME, {"censored": [True] * 4}, "Every row is censored"),
        (FRAME, {"weights": [1, 2]}, "each of the 4 rows"),
        (FRAME, {"weights": FRAME["k"][::-1]}, "different orders"),
        (FRAME, {"weights": np.zeros(4)}, "Every weight is zero"),
        (FRAME, {"subject": "kk"}, "no column 'kk'"),
        (FRAME, {"family": "binomial"}, "needs trials="),
        (FRAME, {"trials": "k"}, 'needs family="binomial"'),
        (FRAME, {"exposure": "k"}, '"poisson" or "negbinomial"'),
        (FRAME, {"family": "poisson", "censored": "k"}, '"gaussian" or "student"'),
        (FRAME, {"censored": [0, 1, 0, 0], "weights": "k"}, "does not combine with weights="),
        (FRAME, {"censored": [0, 1, 0, 0], "tempering": True}, "does not combine with tempering="),
        (FRAME, {"subject": "k", "method": "svi"}, "does not take subject="),
        (FRAME, {"family": "poisson", "method": "svi"}, "not poisson"),
        (FRAME, {"tempering": 1}, "rungs from 2"),
        (FRAME, {"tempering": True, "method": "svi"}, "tempering applies"),
    ],
)
def test_faults_are_named_before_anything_compiles(frame, options, message):
    with pytest.raises(ValueError, match=message):
        ds.run_model("hs-linear", frame, target="y", **options)


def test_facts_follow_their_rows_and_are_no_covariates():
    frame = changed("y", np.nan).assign(side=[True, "Left", None, "none"])
    with pytest.warns(UserWarning, match="Left out 1 row"):
        table = read(check_settings("hs-dpm"), frame, target="y", censored="side", subject="k")
    assert table.schema.features == ("x",)
    assert table.row_data.censored.tolist() == [1, -1, 0]
    assert table.row_data.subject.tolist() == ["4", "4", "5"]


def test_other_facts_make_another_fit():
    settings = check_settings("hs-dpm")
    one, other = (read(settings, FRAME, target="y", weights=[1, 1, 1, w]) for w in (1, 2))
    assert same_data(one, one) and not same_data(one, other)
    assert fingerprint(one, settings) != fingerprint(other, settings)
