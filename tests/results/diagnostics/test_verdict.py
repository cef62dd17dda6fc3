"""The rule that turns gains and borders into a verdict, and the borders of made-up groups."""

from types import SimpleNamespace

import numpy as np
import pytest

from dpm_shrink.results.diagnostics import borders, verdict
from dpm_shrink.results.diagnostics.borders import Border

BLURRED, JUMP, SMOOTH, GAP = (
    Border(0.3, 6, 1),
    Border(0.95, 5, 1),
    Border(0.95, 0.5, 1),
    Border(0.95, 0.5, 0.1),
)
STANDARD = np.resize([-1.0, 1.0], 400)


@pytest.mark.parametrize(
    ("gain", "se", "border", "agreed", "expected"),
    [
        (0.2, 0.03, BLURRED, True, ("hidden groups", None)),
        (0.2, 0.03, SMOOTH, False, ("regimes", None)),
        (0.03, 0.002, BLURRED, True, ("none", None)),  # significant, and too small
        (0.06, 0.03, BLURRED, True, ("undecided", "weak")),
        (0.0, 0.02, JUMP, True, ("regimes", None)),
        (0.0, 0.02, GAP, True, ("regimes", None)),
        (0.0, 0.02, SMOOTH, True, ("none", None)),
        (0.0, 0.02, JUMP, False, ("none", None)),
        (0.0, 0.02, GAP, False, ("undecided", "unsettled")),
        (-0.1, 0.02, JUMP, True, ("none", None)),
    ],
)
def test_the_rule(gain, se, border, agreed, expected, monkeypatch):
    monkeypatch.setattr(verdict, "borders", lambda _: [border])
    monkeypatch.setattr(verdict, "findings", lambda _: [0, 1] * agreed)
    gains = gain + se * 20 * STANDARD
    assert verdict._of_groups(SimpleNamespace(groups=2), gains, STANDARD != 0) == expected


def test_a_win_that_rests_on_unreliable_rows_is_undecided(monkeypatch):
    monkeypatch.setattr(verdict, "borders", lambda _: [BLURRED])
    monkeypatch.setattr(verdict, "findings", lambda _: [])
    reliable = np.arange(400) >= 40
    found = verdict._of_groups(SimpleNamespace(groups=2), 0.1 * STANDARD + ~reliable, reliable)
    assert found == ("undecided", "unreliable")


def test_a_gap_is_told_from_a_cut_through_one_cloud():
    columns = np.random.default_rng(0).normal(size=(400, 2))
    first = columns[:, 0] > 0
    assert borders._dip(columns, first) > 1
    assert borders._dip(columns + [3, 0] * first[:, None], first) < verdict.MOST_DIP
