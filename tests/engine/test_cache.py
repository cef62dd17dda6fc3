"""Compiled programs are kept, and nothing that goes wrong with them costs more than compiling."""

import functools
import os
import signal
import sys
from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from runs_support import assert_same_draws, fit, output, python

import dpm_shrink as ds
from dpm_shrink.cli import main
from dpm_shrink.engine import ahead, runtime
from dpm_shrink.engine.runtime import cache, identity, programs
from dpm_shrink.engine.smooth.sampling import SmoothSampling
from dpm_shrink.problem.posing import assemble
from dpm_shrink.problem.settings import check_settings
from dpm_shrink.samplers.coefficients.horseshoe import HorseshoeKernel
from dpm_shrink.zoo import FAMILIES, ZOO

CPU, X = jax.devices("cpu")[0], np.arange(3, dtype=np.float32)
HERE = os.path.dirname(__file__)
posix = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such permissions")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty cache, and a process that has compiled nothing."""
    monkeypatch.setenv(cache.HOME, str(tmp_path))
    monkeypatch.setattr(cache, "_chosen", None)
    monkeypatch.setattr(programs, "_compile", functools.cache(programs._compile.__wrapped__))
    return tmp_path / "compiled"


def compiles(factor=2.0, name="doubling"):
    """Whether a small program had to be compiled. Either way it must be right."""
    labels = []
    with runtime.announcing(labels.append):
        found = programs.program(lambda x: factor * jnp.sin(x), programs.shapes_of((X,)), CPU, name)
    np.testing.assert_allclose(found(X), factor * np.sin(X), 1e-6)
    return bool(labels)


@posix
def test_a_program_is_kept_in_private(folder):
    assert [compiles(), compiles()] == [True, False]
    (entry,) = folder.iterdir()
    assert (folder.stat().st_mode & 0o777, entry.stat().st_mode & 0o777) == (0o700, 0o600)
    entry.chmod(0o666)
    assert [compiles(), compiles()] == [True, False]


@posix
def test_a_drive_whose_files_anyone_may_change_keeps_nothing_and_says_so(
    folder, monkeypatch, capsys
):
    status, labels = os.fstat, []
    monkeypatch.setattr(os, "fstat", lambda file: os.stat_result((0o100777, *status(file)[1:])))
    with runtime.announcing(labels.append):
        assert [compiles(), compiles()] == [True, True]
    assert labels == ["compiling, with no usable cache"] * 2 and not [*folder.iterdir()]
    assert main(["compile", "hs-linear"]) and "another drive" in capsys.readouterr().err


@posix
def test_another_users_entry_is_not_run(folder, monkeypatch):
    compiles()
    mode, *_ = status = tuple(next(folder.iterdir()).stat())
    theirs = os.stat_result((mode, *status[1:4], os.getuid() + 1, *status[5:]))
    monkeypatch.setattr(os, "fstat", lambda _: theirs)
    assert compiles()


@pytest.mark.parametrize(
    "damage", [lambda b: b[:-9], lambda b: b"", lambda b: b[:99] + b"?!" + b[101:]]
)
def test_a_damaged_entry_is_replaced(folder, damage):
    compiles()
    (entry,) = folder.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert [compiles(), compiles()] == [True, False]


def test_an_entry_that_is_whole_but_does_not_load_is_replaced(folder):
    compiles()
    cache.write(folder, next(folder.iterdir()).stem, b"no program")
    assert [compiles(), compiles()] == [True, False]


def test_one_entry_cannot_stand_in_for_another(folder):
    compiles(3.0, "tripling")
    (tripling,) = folder.iterdir()
    compiles()
    tripling.replace(next(entry for entry in folder.iterdir() if entry != tripling))
    assert compiles()


def test_a_full_disk_or_an_unusable_folder_costs_a_compilation(folder, monkeypatch):
    def full(*_, **__):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(cache, "open", full, raising=False)
        assert compiles() and compiles() and not any(folder.iterdir())
    folder.rmdir()
    folder.touch()
    assert compiles() and compiles()
    with pytest.raises(ValueError, match="DPM_SHRINK_CACHE"):
        ds.enable_cache(folder / "cache")


def test_one_variable_turns_it_off(folder, monkeypatch, capsys):
    monkeypatch.setenv(cache.OFF, "1")
    assert compiles() and compiles() and not folder.exists()
    assert main(["compile", "hs-linear"]) == 2 and cache.OFF in capsys.readouterr().err
    monkeypatch.setenv(cache.OFF, "0")
    assert [compiles(), compiles()] == [True, False]


@pytest.mark.parametrize("name", ["SOURCE", "PROCESSOR", "LIBRARIES"])
def test_other_source_or_hardware_or_libraries_compile_anew(folder, monkeypatch, name):
    compiles()
    monkeypatch.setattr(identity, name, "other")
    assert [compiles(), compiles()] == [True, False]


def test_a_program_without_a_name_is_known_by_what_it_computes(folder):
    assert [compiles(factor, None) for factor in (2.0, 3.0, 2.0)] == [True, True, False]


def test_a_model_has_a_name_only_if_all_its_parts_are_ours():
    @dataclass(frozen=True)
    class Users(HorseshoeKernel):
        pass

    models = [assemble(check_settings(name, family=f)) for name in ZOO for f in FAMILIES]
    assert all(map(identity.is_built_in, models))
    assert len(set(map(repr, models))) == len(set(models))
    assert not identity.is_built_in(replace(models[0], coefficients=Users()))


def test_the_longest_unused_go_when_it_is_full(folder, monkeypatch):
    for age, name in enumerate("abc"):
        compiles(name=name)
        os.utime(max(folder.iterdir(), key=os.path.getmtime), (age, age))
    size = max(map(os.path.getsize, folder.iterdir()))
    (folder / "notes.program").write_bytes(bytes(9 * size))
    monkeypatch.setattr(cache, "MOST_BYTES", 3.5 * size)
    assert [compiles(name=name) for name in "adacb"] == [False, True, False, False, True]
    assert len(list(folder.iterdir())) == 4 and (folder / "notes.program").exists()


def test_a_later_process_loads_what_the_command_compiled_and_is_killed_and_resumed(tmp_path):
    """In one test, so that it compiles once. Both processes have JAX's strictest settings."""
    given = {"HOME": str(tmp_path), "XDG_CACHE_HOME": "", cache.HOME: ""}
    given |= {"JAX_NUMPY_DTYPE_PROMOTION": "strict", "JAX_NUMPY_RANK_PROMOTION": "raise"}
    given |= {"JAX_COMPILATION_CACHE_DIR": ""}
    code = """
        from dpm_shrink.cli import main
        main("compile hs-linear --rows 100 --columns 6 --no-missing".split())
    """
    assert "hs-linear, 100 × 6" in output(python(code, **given))
    assert len(list(tmp_path.rglob("*.program"))) == 1

    code = f"""
        import os, signal, jax
        from dpm_shrink.engine import chains, driver
        from dpm_shrink.storage.checkpoint import Checkpoint
        from runs_support import fit

        def advance(*_):
            raise AssertionError("it was traced again")

        def write_then_die(self, run):
            write(self, run)
            if run.sweeps > 35:
                print(before == jax.config.values, jax.numpy.ones(1).dtype, flush=True)
                os.kill(os.getpid(), signal.SIGKILL)

        before, write, chains.advance = dict(jax.config.values), Checkpoint.write, advance
        Checkpoint.write, Checkpoint.due, driver.next_step = write_then_die, True, lambda *_: 20
        fit(checkpoint={str(tmp_path / "run.nc")!r})
    """
    process = python(code, **given)
    out, err = process.communicate(timeout=300)
    assert (process.returncode, out) == (-signal.SIGKILL, "True float32\n"), err
    assert len(ds.load(tmp_path / "run.nc")._posterior.draws[0]) == 11
    assert_same_draws(fit(checkpoint=tmp_path / "run.nc"), fit())


@pytest.mark.long
def test_a_program_is_kept_whole_beside_jaxs_own_cache(tmp_path):
    code = """
        import dpm_shrink as ds
        from test_cache import compiles
        print(ds.enable_cache(), compiles())
    """
    given = {cache.HOME: str(tmp_path), "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    code = code.replace("import dpm", f"import sys; sys.path.append({HERE!r}); import dpm")
    assert output(python(code, **given)) == f"{tmp_path / 'compiled'} True\n"
    next(tmp_path.rglob("*.program")).unlink()
    assert [output(python(code, **given)).split()[-1] for _ in range(2)] == ["True", "False"]


QUICK = "gaussian", "binomial", "ordinal"


@pytest.mark.parametrize(
    "family", [pytest.param(f, marks=[pytest.mark.long] * (f not in QUICK)) for f in FAMILIES]
)
def test_the_command_has_a_table_for_every_family(family, monkeypatch, capsys):
    asked = set()
    monkeypatch.setattr(programs, "_compile", lambda *wanted: asked.add(wanted))
    monkeypatch.setattr(SmoothSampling, "measured", lambda self, state, *_: state)
    words = ["--rows", "60", "--columns", "3"]
    assert main(["compile", "additive-hs", "--family", family, *words]) == 0
    assert {static[0].groups for _, static, *_ in asked} == {1, 2, 3}
    assert len(asked) == 3 * len(ahead.sizes_for([60], [3], (False, True))) == 6
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize("words", [["hs-dmp"], ["hs-dpm", "--rows", "0"], []])
def test_the_command_refuses_bad_requests(words, capsys):
    assert main(["compile", *words]) == 2 and "error" in capsys.readouterr().err
