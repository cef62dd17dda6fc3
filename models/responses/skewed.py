"""What the two kinds of skew-t noise, in skewt.py and two_piece.py, have in common."""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import jax
import numpy as np
import numpyro.distributions as dist
from jax import Array

from dpm_shrink.models.parts import Response
from dpm_shrink.models.stored import Given

from .student import Student


class Skewed(Student):
    """Heavy-tailed noise with one mode and a skew, centred on its mean."""

    shapes: ClassVar = {**Student.shapes, "skew": "the skew"}
    sentences: ClassVar = {
        **Student.sentences,
        "skew": "Its skew is {}: above 0, the longer tail is the upper one.",
    }

    @abstractmethod
    def noise_from(self, gamma: Callable[[Any], Any], normal: Any, given: Given) -> Any:
        """Draws of the noise, from standard `normal` ones and from `gamma(shape)`, which draws."""

    def distribution(self, linear: Array, given: Given) -> dist.Distribution:
        return Response.distribution(self, linear, given)

    def sample(self, key: Array, linear: Array, given: Given) -> Array:
        keys, shape = iter(jax.random.split(key, 3)), linear.shape
        normal = jax.random.normal(next(keys), shape)
        noise = self.noise_from(lambda a: jax.random.gamma(next(keys), a, shape), normal, given)
        return linear + noise

    def draw(self, rng: np.random.Generator, linear: np.ndarray, given: Given) -> np.ndarray:
        gamma = partial(rng.standard_gamma, size=linear.shape)
        return linear + self.noise_from(gamma, rng.standard_normal(linear.shape), given)
