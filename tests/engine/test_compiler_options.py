"""Options that XLA does not know are left out, and so could be lost without a word."""

import jax
import pytest

from dpm_shrink.engine.runtime import options

CPU = jax.devices("cpu")[0]


@pytest.mark.newest_jax
def test_every_option_is_taken_but_for_the_emitters_that_xla_removed():
    dropped = options.CPU_OPTIONS.keys() - options.known_options(CPU).keys()
    removed = {"xla_cpu_use_fusion_emitters"} if jax.__version_info__ >= (0, 11) else set()
    assert dropped <= removed


def test_a_gpu_is_asked_for_determinism_in_words_that_xla_knows(monkeypatch):
    asked = options.GPU_OPTIONS
    monkeypatch.setattr(options, "CPU_OPTIONS", asked)
    assert options.known_options.__wrapped__(CPU) == asked


def test_an_unknown_option_is_left_out(monkeypatch):
    monkeypatch.setitem(options.CPU_OPTIONS, "xla_no_such_option", True)
    taken = options.known_options.__wrapped__(CPU)
    assert "xla_no_such_option" not in taken and "xla_cpu_multi_thread_eigen" in taken
