import pandas as pd
from made_up import mixed_table, small_fit


def test_a_model_that_counts_every_row_does_not_say_that_copies_count_as_one():
    fit = small_fit("hs-linear", frame=pd.concat([mixed_table()] * 2, ignore_index=True))
    assert fit._posterior.problem.copies is not None
    assert "distinct rows" not in " ".join(fit.notes)
