"""Every model with every family, in two files so that two workers share the compiling."""

import pytest
import totals


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("model", "family"), totals.EVERY[1::2])
def test_training_predictions_total_what_the_responses_do(model, family):
    totals.check(model, family)
