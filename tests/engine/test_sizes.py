"""Padded rows and columns bear on no draw, so the tests of exactness hold with them too."""

import jax
import numpy as np
import pandas as pd
import pytest

import dpm_shrink as ds
from dpm_shrink.engine import chains, driver, sizes
from dpm_shrink.engine.runtime import compiled, programs
from dpm_shrink.engine.sampling import sampling_of
from dpm_shrink.fit import posterior_of
from dpm_shrink.problem.posing import pose
from dpm_shrink.problem.settings import check_settings
from dpm_shrink.samplers.regression.gaussian import row_buckets
from dpm_shrink.tables.table import prepare

pytestmark = pytest.mark.filterwarnings("ignore")


def table(p, text=False, gaps=False, rows=120):
    sim = ds.simulate(rows, p, 3)
    frame = pd.DataFrame(sim.X).add_prefix("x").assign(y=sim.y)
    if text:
        frame["kind"] = np.array(list("abc"))[(sim.labels + (np.arange(rows) % 5 == 0)) % 3]
    if gaps:
        frame.loc[::7, "x1"] = frame.loc[::9, frame.columns[-1 if text else 0]] = np.nan
    return frame


def counts():
    frame, rng = table(5), np.random.default_rng(0)
    return frame.assign(y=rng.poisson(np.exp(frame["x0"] / 4)), id=np.arange(120) // 3)


def numbers(model, frame, **options):
    options = {"chains": 1, "warmup": 40, "draws": 20, "progress": False} | options
    posterior = posterior_of(ds.run_model(model, frame, target="y", **options))
    drawn, state = posterior.draws[0].detailed(), posterior.chains[0].state
    return drawn.per_draw | drawn.per_cluster, jax.tree.map(np.shape, state)


def assert_same(first, second, tolerance=1e-5):
    assert first[1] == second[1] and first[0].keys() == second[0].keys()
    for name, values in first[0].items():
        np.testing.assert_allclose(values, second[0][name], tolerance, tolerance, err_msg=name)


def assert_padding_is_not_read(monkeypatch, padded, model, frame, **options):
    """Each call starts it afresh, so a kernel that read it would depend on where calls end."""
    with monkeypatch.context() as patch:
        patch.setattr(driver, "next_step", lambda *_: 1)
        assert_same(padded, numbers(model, frame, **options), tolerance=0)


def slow(*case):
    return pytest.param(*case, marks=pytest.mark.long)


@pytest.mark.parametrize(
    ("model", "frame", "options"),
    [
        ("hs-dpm", table(5), {}),
        slow("hs-dpm", table(5, text=True, rows=150), {}),
        slow("ng-dpm", table(5, text=True, gaps=True), {}),
        slow("hs-linear", counts(), {"family": "poisson", "subject": "id", "draws": 300}),
        slow("n-dpm", table(5), {"tempering": 2}),
        slow("shared-hs-dpm", table(31), {"warmup": 60}),
        slow("gated-hs", table(5, text=True, rows=150), {"common": "pairs", "warmup": 8}),
    ],
)
def test_padding_changes_no_draw(monkeypatch, model, frame, options):
    padded = numbers(model, frame, **options)
    assert_padding_is_not_read(monkeypatch, padded, model, frame, **options)
    monkeypatch.setattr(sizes, "MOST_ROWS", 0)
    assert_same(padded, numbers(model, frame, **options))


def test_that_comparison_fails_if_padding_is_taken_for_real(monkeypatch):
    right = numbers("hs-dpm", table(5))

    def unmarked(function, static, device, arguments):
        run, (data, *_) = compiled(function, static, device, arguments), arguments
        prior = data.hyper.coefficients._replace(real_slopes=np.ones(6, bool))
        hyper = data.hyper._replace(coefficients=prior)
        return lambda data, *rest: run(data._replace(hyper=hyper), *rest)

    monkeypatch.setattr("dpm_shrink.engine.chains.compiled", unmarked)
    with pytest.raises(AssertionError):
        assert_same(right, numbers("hs-dpm", table(5)))


@pytest.mark.long
def test_effects_of_missing_cells_keep_their_places(monkeypatch):
    """They follow the padding, and so get other random numbers: only the posterior is the same."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(120, 3)), columns=list("abc"))
    frame["y"] = 2 * frame["a"] + 3 * (np.arange(120) % 4 == 0) + 0.5 * rng.normal(size=120)
    frame.loc[::4, "b"] = frame.loc[::7, "c"] = np.nan
    options = {"common": "smooth", "warmup": 200, "draws": 2000}
    padded = numbers("hs-linear", frame, **options)[0]["absent_coef"]
    monkeypatch.setattr(sizes, "MOST_ROWS", 0)
    plain = numbers("hs-linear", frame, **options)[0]["absent_coef"]
    assert plain.mean(axis=0)[0] > 1
    # At least a quarter of the draws are effective, so this is four standard errors.
    assert np.all(abs(padded.mean(axis=0) - plain.mean(axis=0)) < 0.25 * plain.std(axis=0))
    np.testing.assert_allclose(padded.std(axis=0), plain.std(axis=0), rtol=0.2)


def test_other_formulas_compile_nothing():
    frame = table(6)
    numbers("hs-dpm", frame)
    before = programs._compile.cache_info().misses
    for formula in ("y ~ x0", "y ~ x0 + x1 + x2", "y ~ x0 * x1 + I(x2**2)"):
        fit = ds.run_model("hs-dpm", frame, formula=formula, chains=1, warmup=5, draws=5)
        assert fit.predict(frame).shape == (120,)
    numbers("hs-dpm", frame.drop(columns="x3"))
    assert programs._compile.cache_info().misses == before


def program_of(model, rows, numeric, levels=(), gaps=0):
    """All that a compilation is keyed by, for a table with categories of so many `levels`."""
    rng = np.random.default_rng(rows)
    frame = pd.DataFrame(rng.normal(size=(rows, numeric))).add_prefix("x")
    for place, count in enumerate(levels):
        frame[f"kind{place}"] = rng.permutation(np.resize(list("abcdefghijklmnopq"[:count]), rows))
    for place in range(gaps):
        frame.iloc[place, place] = np.nan
    settings = check_settings(model)
    problem = pose(prepare(frame.assign(y=rng.normal(size=rows)), target="y"), settings)
    padding = (sampling := sampling_of(problem)).padding()
    state = padding.widened(chains.start_chain(sampling, 0).state)
    return sampling.room, programs.shapes_of((padding.data, state))


COLUMNS = (1, ()), (16, ()), (3, (2, 5)), (0, (2,) * 16), (0, (17,))


def test_the_smooth_model_has_one_program_for_most_common_tables():
    narrow = (1, ()), (3, (2, 5)), (7, ()), (0, (2,) * 12)
    assert len({program_of("additive-hs", n, *kind) for n in (137, 544) for kind in narrow}) == 1


@pytest.mark.parametrize("model", ["hs-dpm", "gated-hs"])
def test_one_program_serves_the_common_tables_and_few_the_rest(model):
    common = {program_of(model, rows, *kind) for rows in (137, 300, 544) for kind in COLUMNS}
    assert len(common) == 1
    longer = {program_of(model, rows, *kind) for rows in (545, 1100, 2000) for kind in COLUMNS}
    small = {program_of(model, rows, p) for rows in (30, 136) for p in (1, 7, 16)}
    assert len(longer) == len(small) == 2
    with_gaps = {
        program_of(model, rows, *kind, gaps=gaps)
        for rows in (40, 140, 540, 1000, 2000)
        for kind, gaps in zip(COLUMNS, (1, 16, 4), strict=False)
    }
    assert len(with_gaps - common - longer - small) <= 4


def test_a_width_is_solved_as_those_that_it_stands_for():
    for p in range(1, sizes.WIDTHS[-1] + 1):
        assert row_buckets(544, 1 + p) == row_buckets(544, 1 + sizes.width_for(p))
    assert all(p <= sizes.width_for(p) < 1.25 * p + 8 for p in range(2000))
