"""The rule that turns held-out gains into a number of groups and a verdict."""

from dataclasses import dataclass

import numpy as np
import pytest

from dpm_shrink.results.diagnostics import verdict


@dataclass
class Tried:
    groups: int
    held_out: np.ndarray

    @property
    def assigned_groups(self):
        return self.groups


def tried(groups, gain=0.0, se=0.0, rows=400):
    return Tried(groups, gain + se * rows**0.5 * np.resize([-1.0, 1.0], rows))


@pytest.fixture(autouse=True)
def from_gains_alone(monkeypatch):
    monkeypatch.setattr(verdict, "_held_out", lambda fit: (fit.held_out, 0 * fit.held_out))
    monkeypatch.setattr(verdict, "group_count", lambda fit: fit.groups)
    monkeypatch.setattr(verdict, "_count", lambda fit: len(fit.held_out))
    monkeypatch.setattr(verdict, "_doubt_in_advance", lambda _: None)
    monkeypatch.setattr(verdict, "_is_sharp", lambda _: False)
    monkeypatch.setattr(verdict, "smallest_and_entropy", lambda _: (0.5, 0.5))


@pytest.mark.parametrize(
    ("gain", "se", "earns", "expected"),
    [
        (0.2, 0.03, True, ("hidden groups", None)),
        (0.017, 0.003, False, ("undecided", "small")),
        (0.004, 0.001, False, ("none", None)),  # under two nats in all
        (0.06, 0.07, True, ("undecided", "weak")),
        (0.02, 0.02, False, ("none", None)),
        (-0.1, 0.02, False, ("none", None)),
    ],
)
def test_the_rule(gain, se, earns, expected):
    one, two = tried(1), tried(2, gain, se)
    assert verdict.earns_its_place(one, two) == earns
    assert verdict.earns_its_place(one, two, any_gain=True) == (gain > 0)
    found = verdict.verdict([one, two], 1 + earns)
    assert (found.verdict, found.doubt) == expected
    assert (found.gain, found.se) == pytest.approx((gain, se), rel=0.01)


def test_a_few_rows_need_a_larger_gain():
    assert not verdict.earns_its_place(tried(1, rows=30), tried(2, 0.06, 0.01, rows=30))
    assert verdict.earns_its_place(tried(1, rows=30), tried(2, 0.15, 0.12, rows=30))


def test_two_further_groups_must_gain_twice_as_much():
    assert verdict.is_promising(tried(1), tried(2, 0.03, 0.01))
    assert not verdict.earns_its_place(tried(1), tried(3, 0.07, 0.01))
    assert verdict.earns_its_place(tried(1), tried(3, 0.09, 0.01))
    assert not verdict.earns_its_place(tried(2), tried(3, 0.09, 0.05))
