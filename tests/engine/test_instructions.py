"""Compiling takes time in proportion to a program's instructions, so each step has a budget.

To raise one is to lengthen every user's first fit: first look for something to take out.
"""

import json
import re
from collections import Counter
from pathlib import Path

import jax
import pytest
from runs_support import fit, pair

from dpm_shrink.engine import chains
from dpm_shrink.engine.warmup.schedule import Schedule
from dpm_shrink.zoo import ZOO

pytestmark = pytest.mark.filterwarnings("ignore")
BUDGETS = json.loads(Path(__file__).with_name("instructions.json").read_text())
SLACK = 1.0 if jax.__version_info__[:2] == (0, 10) else 1.4  # another XLA fuses in other ways
SIDES = {"additive-hs": {"groups": 2}, "one-population": {"groups": 1}}
KERNEL = 30  # instructions that take as long to compile as one more kernel does
NO_CODE = "parameter", "get-tuple-element", "tuple", "bitcast", "constant", "copy"


def instructions(text, steps):
    """By step, from XLA's optimised program. The rest stores draws, or runs the loops."""
    blocks = re.findall(r"^(?:ENTRY )?(%\S+) \([^\n]*\{\n(.*?)^\}", text, re.M | re.S)
    lines = {name: re.sub(r"/\*.*?\*/", "", body).splitlines() for name, body in blocks}
    inner = set(re.findall(r"(?:calls|(?<!call\() to_apply)=(%[\w.-]+)", text))
    found = Counter()
    for line in (line for name in lines.keys() - inner for line in lines[name]):
        if re.search(r" = (?:\(.*?\)|\S+) ([a-z-]+)\(", line)[1] not in NO_CODE:
            scopes = "".join(re.findall(r'op_name="([^"]*)"', line)).split("/")
            fused = sum(len(lines[name]) for name in re.findall(r"calls=(%[\w.-]+)", line))
            found[next((scope for scope in scopes if scope in steps), "rest")] += KERNEL + fused
    return found


def measured(model, monkeypatch):
    """For the size that most tables share."""
    seen, compile = [], chains.compiled

    def noting(function, static, device, arguments):
        steps = [] if model in SIDES else Schedule.steps(None, static[0], arguments[0])
        seen.append((compile(function, static, device, arguments), [step.name for step in steps]))
        return seen[-1][0]

    monkeypatch.setattr(chains, "compiled", noting)
    name = "additive-hs" if model in SIDES else model
    fit(name, pair(rows=200), chains=1, warmup=1, draws=1, **SIDES.get(model, {}))
    return instructions(seen[0][0].as_text(), seen[0][1])


@pytest.mark.parametrize(
    "model",
    [
        pytest.param(name, marks=[pytest.mark.long] * (name != "hs-dpm"))
        for name in {**ZOO, **SIDES}
    ],
)
def test_each_step_keeps_to_its_budget(model, monkeypatch):
    found, budget = measured(model, monkeypatch), BUDGETS[model]
    assert not {step: n for step, n in found.items() if n > SLACK * budget.get(step, 0)}
    # What has been saved is not left for the next feature to spend unnoticed.
    assert found.total() > 0.85 / SLACK * sum(budget.values()), dict(found)
