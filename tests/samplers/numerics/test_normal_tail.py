import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import log_ndtr

from dpm_shrink.samplers.numerics import random
from dpm_shrink.samplers.responses.gaussian import normal_above


@pytest.mark.usefixtures("x64")
def test_a_draw_above_a_bound_leaves_its_uniform_share_of_the_tail():
    bound, key = np.repeat([-40.0, -1.0, 0.0, 3.0, 29.0, 31.0, 500.0], 50), random.key(0)
    drawn = np.asarray(normal_above(key, jnp.asarray(bound)))
    expected = np.log(random.uniform(key, bound.shape))
    np.testing.assert_allclose(log_ndtr(-drawn) - log_ndtr(-bound), expected, atol=1e-8)
