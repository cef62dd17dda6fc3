"""Skew-t noise, as normal noise whose mean and variance both follow a weight for each row."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dpm_shrink.models import series
from dpm_shrink.models.responses.skewt import SkewT, SkewTRecord, drift, standardised
from dpm_shrink.models.stored import Given
from dpm_shrink.samplers.core import likelihood
from dpm_shrink.samplers.core.metropolis import metropolis
from dpm_shrink.samplers.core.parts import Model, ResponseInputs
from dpm_shrink.samplers.core.state import Data, State, Working
from dpm_shrink.samplers.core.steps import Current, Info, Moves, Stepped
from dpm_shrink.samplers.numerics import padding, random
from dpm_shrink.samplers.numerics.gig import log_gig
from dpm_shrink.samplers.regression.noise import InverseGammaNoiseKernel
from dpm_shrink.samplers.regression.prior import RegressionPrior

from .student import StudentKernel, Tails

STEPS = 8  # of Metropolis in a sweep
# The least and the greatest step of the log scale, the lean and log(ν - 4), times the root of the
# rows. Their posteriors are as narrow as the first for skewed noise, and far wider for normal.
STEP_SIZES = np.log([[0.5, 1.5, 2.0], [1.2, 12.0, 20.0]])


class SkewTKernel(SkewT, StudentKernel):
    """A row's power must be 1, or so near 0 that it leaves the row out."""

    reshapes = True

    def start(self, data: Data) -> Tails:
        return super().start(data)._replace(skew=np.float64(0.0))

    def tail_moments(self, linear: Array, given: Given) -> tuple[Array, Array]:
        w = 1 / given["gamma_weights"]
        return linear + drift(w, given), given["noise"] * w

    def working(self, inputs: ResponseInputs, latent: Tails) -> tuple[Tails, Working]:
        """Draw censored values, and then each row's v = 1/w.

        With r and b as in `standardised`, v has the density ∝ v^((ν - 1)/2) exp(-((ν + r²) v +
        b²/v)/2). Given v, y less its `drift` is normal with the variance τ²/v.
        """
        key, data, linear, given, _ = inputs
        tail_key, weight_key = random.split(key)
        y, rows = self.completed(tail_key, data.y, linear, given), data.row_data
        r, b = (jnp.where(data.real, part, 0.0) for part in standardised(y - linear, given))
        log_rates = series.log(given["df"] + r * r), series.log(b * b)
        weight = jnp.exp(log_gig(weight_key, (given["df"] + 1) / 2, *log_rates))
        latent = latent._replace(gamma_weights=None if latent.gamma_weights is None else weight)
        target = y - drift(1 / weight, given)
        weight = data.weighted(weight if rows.precisions is None else weight * rows.precisions)
        return latent, Working(target, weight, rows.weights)

    def reshape(self, key: random.Key, model: Model, at: Current, moves: Moves) -> Stepped:
        """A random walk on ν, the skew s and the noises together, with the weights summed out.

        With E the noises' geometric mean, it walks in log T, a and log(ν - 4), where s = T tanh a
        and √E = T / cosh a. The data fix the scale T whatever the lean a. The ratio is that of the
        posteriors, times that of the Jacobian T.

        The intercepts follow by a random share, from holding the noise's mean to holding its peak.
        """
        data, state, _ = at
        hyper, fit, latent, noise = data.hyper, state.regressions, state.response, self.noise
        assert isinstance(noise, InverseGammaNoiseKernel)
        linear, slots = likelihood.linear_predictor(data, state), jnp.arange(state.capacity)
        distinct = slots < (state.count if noise.owner == "local" else 1)
        middle = jnp.exp(jnp.mean(jnp.log(fit.noise), where=distinct))
        prior, (key, share_key) = RegressionPrior.of_clusters(model, data), random.split(key)
        following = 0.0 if model.coefficients.whitens else 1.4 * random.uniform(share_key) - 0.2
        following = jnp.clip(following, 0, 1)

        def lift(tails: Tails) -> Array:
            before, after = (self.above_peak(self.given(one)) for one in (latent, tails))
            return following * (after - before)

        def state_at(place: Array) -> State:
            scale = jnp.exp(place[0])
            tails = latent._replace(skew=scale * jnp.tanh(place[1]), df_excess=jnp.exp(place[2]))
            moved = fit._replace(
                coef=fit.coef + lift(tails) * np.eye(1, fit.coef.shape[1]),
                noise=fit.noise / middle * (scale / jnp.cosh(place[1])) ** 2,
            )
            return state._replace(regressions=moved, response=tails)

        def log_target(place: Array) -> Array:
            moved = state_at(place)
            tails, given = moved.response, likelihood.row_parameters(model, data, moved)
            each = data.weighted(model.response.log_likelihood(data.y, linear + lift(tails), given))
            if "censored" in given:  # whose weights are held
                half, held = given["df"] / 2, tails.gamma_weights
                log_held = half * (jnp.log(half) + series.log(held) - held) - series.gammaln(half)
                each += jnp.where(given["censored"] == 0, 0.0, log_held)
            noises = noise.log_prior(hyper.noise, fit.noise_scale, moved.regressions.noise)
            total = jnp.sum(each, where=data.real) + jnp.sum(noises, where=distinct) + place[0]
            total += hyper.response.df_shape * place[2] - hyper.response.df_rate * tails.df_excess
            total -= (tails.skew / hyper.response.skew_scale) ** 2 / 2
            if not model.coefficients.whitens:
                squares = jnp.sum(moved.regressions.coef[:, 0] ** 2, where=slots < state.count)
                total -= squares / (2 * prior.intercept_variance)
            if not model.coefficients.scaled_by_noise:
                return total
            sds = prior.sds(moved.regressions)[:, 1:]
            slopes = (slots < state.count)[:, None] & padding.mask(data.layout.real_slopes)
            return total - jnp.sum(jnp.log(sds) + (fit.coef[:, 1:] / sds) ** 2 / 2, where=slopes)

        def step(number: Array, carry: tuple[Array, Array, Array]) -> Any:
            place, present, counts = carry
            size_key, step_key, accept = random.split(random.fold(key, number), 3)
            sizes = jnp.exp(STEP_SIZES[0] + np.ptp(STEP_SIZES, 0) * random.uniform(size_key, (3,)))
            sizes *= (number > 0) * ((jnp.arange(3) != 1) | moves.skew) / (data.rows + 50) ** 0.5
            new = place + sizes * random.normal(step_key, (3,))
            found = log_target(new)
            decision = metropolis(accept, jnp.where(number == 0, jnp.inf, found - present))
            counts += decision.counts(number > 0)
            return *decision.pick((place, present), (new, found)), counts

        lean = jnp.arcsinh(latent.skew / jnp.sqrt(middle))
        first = jnp.stack([jnp.log(middle + latent.skew**2) / 2, lean, jnp.log(latent.df_excess)])
        # Step 0 only finds the present density, so that `log_target` is compiled once.
        start = first, jnp.zeros(()), jnp.zeros(3, jnp.int32)
        place, _, counts = lax.fori_loop(0, STEPS + 1, step, start)
        return at._replace(state=state_at(place)), Info({"noise_shape": counts})

    def record(self, latent: Tails) -> SkewTRecord:
        return SkewTRecord(self.least_df + latent.df_excess, latent.skew)
