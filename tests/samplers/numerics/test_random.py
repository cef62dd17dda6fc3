import functools
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

from dpm_shrink.samplers.numerics import random

pytestmark = pytest.mark.usefixtures("x64")
SIZE = 100_000
LEVEL = 1e-3
CONTINUOUS = [
    (random.uniform, stats.uniform),
    (random.exponential, stats.expon),
    (random.gumbel, stats.gumbel_r),
    (random.normal, stats.norm),
    (random.half_cauchy, stats.halfcauchy),
]


def assert_independent_uniforms(first, second):
    counts, *_ = np.histogram2d(np.ravel(first), np.ravel(second), 16, [(0, 1), (0, 1)])
    assert stats.chisquare(counts.ravel()).pvalue > LEVEL


def test_the_stream_is_splitmix64():
    words = [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4, 0x06C45D188009454F]  # published, for state 0
    expected = [((word >> 12) + 0.5) / 2**52 for word in words]
    assert random.uniform(jnp.uint64(0), (3,)).tolist() == expected


@pytest.mark.parametrize(("draw", "reference"), CONTINUOUS)
def test_continuous_distributions(draw, reference):
    sample = np.asarray(draw(random.key(0), (SIZE,)))
    assert sample.dtype == np.float64
    assert stats.kstest(sample, reference.cdf).pvalue > LEVEL


@pytest.mark.parametrize("shape", [1e-3, 0.3, 1, 2.5, 1e6])
def test_log_gamma(shape):
    sample = np.asarray(random.log_gamma(random.key(1), jnp.full(SIZE, shape, float)))
    assert stats.kstest(sample, stats.loggamma(shape).cdf).pvalue > LEVEL


@pytest.mark.parametrize("shape", [0.3, 1.0, 40.0])
def test_log_gamma_of_a_scalar(shape):
    keys = random.fold(random.key(1), jnp.arange(SIZE))
    sample = jax.vmap(lambda key: random.log_gamma(key, jnp.array(shape)))(keys)
    assert stats.kstest(np.asarray(sample), stats.loggamma(shape).cdf).pvalue > LEVEL


def test_any_of():
    keys, mask = random.fold(random.key(2), jnp.arange(SIZE)), jnp.arange(7) % 3 == 1
    counts = np.bincount(jax.vmap(random.any_of, (0, None))(keys, mask), minlength=7)
    assert np.flatnonzero(counts).tolist() == [1, 4]
    assert stats.chisquare(counts[[1, 4]]).pvalue > LEVEL


def test_gamma_is_nan_for_a_bad_shape_only():
    sample = random.gamma(random.key(0), np.array([0, -1, np.nan, np.inf, 2]))
    assert np.isnan(sample[:4]).all()
    assert sample[4] > 0


def test_below():
    counts = np.bincount(random.below(random.key(2), 7, (SIZE,)))
    assert len(counts) == 7
    assert stats.chisquare(counts).pvalue > LEVEL


def test_categorical():
    log_weights = np.array([900.0, -np.inf, 902.0, 899.0])
    counts = np.bincount(random.categorical(random.key(3), jnp.tile(log_weights, (SIZE, 1))))
    assert counts[1] == 0
    expected = SIZE * special.softmax(log_weights)
    assert stats.chisquare(counts[[0, 2, 3]], expected[[0, 2, 3]]).pvalue > LEVEL


def test_streams_are_independent():
    parent = random.key(4)
    keys = [parent, *random.split(parent), random.key(5)]
    streams = [random.uniform(key, (SIZE,)) for key in keys]
    for index, stream in enumerate(streams):
        assert_independent_uniforms(stream[::2], stream[1::2])
        for other in streams[:index]:
            assert_independent_uniforms(stream, other)


def test_neighbouring_folds_are_independent_and_nested_ones_distinct():
    keys = random.fold(random.key(6), jnp.arange(SIZE))
    first = jax.vmap(random.uniform)(keys)
    assert_independent_uniforms(first[::2], first[1::2])
    nested = random.fold(keys[:300, None], jnp.arange(300))
    assert len(np.unique(np.r_[keys, nested.ravel()])) == SIZE + nested.size


def test_draws_along_different_paths_from_one_key_are_independent_over_sweeps():
    """Folds do not hash, so two paths' keys are related in the same way in every sweep."""
    keys = random.hashed(random.key(8), jnp.arange(SIZE))
    paths = [path for depth in range(4) for path in itertools.product(range(3), repeat=depth)]
    ends = [functools.reduce(random.fold, path, keys) for path in paths]
    draws = np.hstack([jax.vmap(lambda key: random.uniform(key, (2,)))(own) for own in ends])
    for values in (draws, abs(draws - 0.5)):
        z = np.corrcoef(values.T)[np.triu_indices(draws.shape[1], 1)] * SIZE**0.5
        assert abs(z).max() < stats.norm.isf(LEVEL / 2 / len(z))
    assert random.fold(keys[0], 5) == random.fold(keys[0], jnp.int32(5))


@pytest.mark.parametrize(
    "draw",
    [
        *(draw for draw, _ in CONTINUOUS),
        lambda key, shape: random.below(key, 9, shape),
        lambda key, shape: random.categorical(key, jnp.zeros(shape)),
        lambda key, shape: random.gamma(key, jnp.full(shape, 0.7)),
    ],
)
def test_a_longer_leading_axis_keeps_earlier_draws(draw):
    key = random.key(7)
    np.testing.assert_allclose(draw(key, (5, 3)), draw(key, (64, 3))[:5], 1e-13, 1e-15)
