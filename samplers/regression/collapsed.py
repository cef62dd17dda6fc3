"""The noise and the global scales, with the coefficients integrated out (Johndrow et al. 2020).

The target is the prior of the scales and the noise, times each regression's evidence, or marginal
likelihood (see `gaussian.Evidence`). It is evaluated on a lattice, and the draw is overrelaxed (see
`lattice.reflect`). `offsets` lie along the prior's `move`, and `steps` are changes in the log of
the noise. A value's `owner` is "local" if each cluster has one, and "shared" if all have the same.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import logsumexp

from dpm_shrink.samplers.core.parts import GlobalScaleMove
from dpm_shrink.samplers.core.state import Regressions
from dpm_shrink.samplers.numerics import lattice, random
from dpm_shrink.samplers.numerics.lattice import FINE
from dpm_shrink.samplers.numerics.slots import map_occupied, sum_occupied, take

from . import gaussian
from .noise import InverseGammaNoiseKernel
from .prior import RegressionPrior

POINTS = 3  # each costs a Cholesky factorisation per regression
SPACING = 1.5  # of a log variance


class _Axis(NamedTuple):
    """The noise or the scales, as one axis of a two-way lattice."""

    owner: str | None
    log_prior: Array  # (capacity, points)
    lattice: Array  # likewise


@dataclass(frozen=True)
class Collapsed:
    """A set of regressions whose scales are to be updated."""

    prior: RegressionPrior
    fit: Regressions
    rows: gaussian.RowSets

    def update(self, key: random.Key) -> Regressions:
        """Update both, in the prior's `collapse_rate` of the sweeps."""
        kernel, noise = self.prior.coefficients, self.prior.noise
        if noise.owner is None and kernel.owner is None:
            return self.fit
        jointly = kernel.scaled_by_noise and noise.owner
        update = self._update_jointly if jointly else self._update_either
        if kernel.collapse_rate == 1:
            return update(key)
        coin, key = random.split(key)
        due = random.uniform(coin) < self.prior.coefficients.collapse_rate
        return jax.lax.cond(due, update, lambda key: self.fit, key)

    def _update_jointly(self, key: random.Key) -> Regressions:
        """Where slopes scale with the noise, the evidence is in closed form for every noise."""
        flow, lay_scale, lay_noise, outer_key, inner_key = random.split(key, 5)
        offsets, steps = self._scale_offsets(lay_scale), self._noise_offsets(lay_noise, FINE, 1.5)
        noise = self.fit.noise[:, None] * jnp.exp(steps)
        table, scale_prior = self._log_likelihoods(flow, offsets, noise[:, :, None])
        outer = _Axis(self.prior.noise.owner, self._noise_prior(noise), steps)
        inner = _Axis(self.prior.coefficients.owner, scale_prior, offsets)
        # A shared value has to be drawn first, with the local ones summed out.
        swapped = outer.owner == "local" and inner.owner == "shared"
        if swapped:
            table, outer, inner = table.mT, inner, outer
        table = self._pooled(table, inner.owner == "shared") + inner.log_prior[:, None, :]
        still_apart = outer.owner == "shared" and inner.owner == "local"
        marginal = self._pooled(logsumexp(table, axis=2), still_apart) + outer.log_prior
        drawn = slice(1 if outer.owner == "shared" else None)
        first = lattice.reflect(outer_key, outer.lattice[drawn], marginal[drawn], marginal[drawn])
        after = jnp.sum(first[:, :, None] * table, axis=1, where=first[:, :, None] != 0)
        before = jnp.sum(table, axis=1, where=outer.lattice[:, :, None] == 0)
        second = lattice.reflect(inner_key, inner.lattice, before, after)
        of_noise, of_scale = (second, first) if swapped else (first, second)
        return self._moved(flow, jnp.sum(of_scale * offsets, 1), jnp.sum(of_noise * steps, 1))

    def _update_either(self, key: random.Key) -> Regressions:
        """Otherwise each noise needs a factorisation too, so a coin picks noise or scales."""
        flow, coin, lay, pick = random.split(key, 4)
        owners = self.prior.coefficients.owner, self.prior.noise.owner
        of_noise = random.uniform(coin) < 0.4 if all(owners) else owners[0] is None
        offsets = jnp.where(of_noise, 0.0, self._scale_offsets(lay))
        steps = jnp.where(of_noise, self._noise_offsets(lay, POINTS, 2.0), 0.0)
        noise = self.fit.noise[:, None] * jnp.exp(steps)
        log_likelihood, scale_prior = self._log_likelihoods(flow, offsets, noise)
        common = jnp.where(of_noise, owners[1] == "shared", owners[0] == "shared")
        log_density = self._pooled(log_likelihood, common)
        noise_prior = self._noise_prior(noise) if owners[1] else scale_prior
        log_density += jnp.where(of_noise, noise_prior, scale_prior)
        drawn = slice(None if "local" in owners else 1)
        chosen = lattice.reflect(pick, (offsets + steps)[drawn], *[log_density[drawn]] * 2)
        return self._moved(flow, jnp.sum(chosen * offsets, 1), jnp.sum(chosen * steps, 1))

    def _pooled(self, log_density: Array, common: Array | bool) -> Array:
        """(slots, ...) as it is, or for a value that is `common`, the sum over all."""
        return jnp.where(common, sum_occupied(log_density, self.rows.count), log_density)

    def _scale_offsets(self, key: random.Key) -> Array:
        spacing = jnp.full(len(self.rows.sizes), SPACING)
        if self.prior.coefficients.owner == "shared":
            spacing = spacing[0]
        offsets = lattice.offsets(key, POINTS, spacing, leaps=False)
        return jnp.broadcast_to(offsets, (len(self.rows.sizes), POINTS))

    def _noise_offsets(self, key: random.Key, points: int, width: float) -> Array:
        rows = self.rows.masses
        if self.prior.noise.owner == "shared":
            rows = sum_occupied(rows, self.rows.count)
        spacing = width * (0.5 * rows + 1.0) ** -0.5  # an int32 over 2 would be a float32
        steps = lattice.offsets(key, points, spacing, leaps=points == FINE)
        return jnp.broadcast_to(steps, (len(self.rows.sizes), points))

    def _noise_prior(self, noise: Array) -> Array:
        """Elementwise, the log prior of log(noise), up to a constant."""
        assert isinstance(self.prior.noise, InverseGammaNoiseKernel)
        distinct = noise[:1] if self.prior.noise.owner == "shared" else noise
        found = self.prior.noise.log_prior(self.prior.noise_hyper, self.fit.noise_scale, distinct)
        return jnp.broadcast_to(found, noise.shape)

    def _move(self, flow: random.Key, local: Any, offset: Array) -> tuple[Any, Any, Array]:
        """Local and shared scales, and their log prior, which is constant if none can move.

        `local` is one cluster's, and `offset` is a scalar.
        """
        kernel, shared = self.prior.coefficients, self.fit.shared
        if not isinstance(kernel, GlobalScaleMove):
            return local, shared, jnp.zeros(())
        of_all = kernel.owner == "shared"
        moved, log_prior = kernel.move(flow, self.prior.hyper, shared if of_all else local, offset)
        return (local, moved, log_prior) if of_all else (moved, shared, log_prior)

    def _log_likelihoods(
        self, flow: random.Key, offsets: Array, noise: Array
    ) -> tuple[Array, Array]:
        """Log likelihoods at (slots, POINTS) offsets, and the scales' log prior at each.

        `noise` is (slots, POINTS), a value for each offset. Or it is (slots, k, 1), for a
        (slots, k, POINTS) table of log likelihoods.
        """
        kernel, rows = self.prior.coefficients, self.rows

        def one(slot: Array) -> tuple[Array, Array]:
            local = take(self.fit.local, slot)
            variance = self.prior.variance(noise[slot])

            def at(offset: Array) -> tuple[Array, Array]:
                *scales, log_prior = self._move(flow, local, offset)
                return kernel.variances(self.prior.hyper, *scales), log_prior

            variances, log_prior = jax.vmap(at)(offsets[slot])
            factors = jnp.ones(POINTS) if kernel.scaled_by_noise else 1 / variance
            relative = variances * factors[:, None]
            found = gaussian.evidence(rows.of(slot), relative, rows.buckets, rows.noisy)
            size = rows.masses[slot]
            return found.log_likelihood(size, variance, self.prior.intercept_variance), log_prior

        return map_occupied(one, self.rows.count, len(self.rows.sizes))

    def _moved(self, flow: random.Key, offsets: Array, steps: Array) -> Regressions:
        """Apply the chosen (slots,) offsets and steps; shared values take the first cluster's."""
        fit = self.fit
        if self.prior.noise.owner != "local":
            steps = steps[0]
        fit = fit._replace(noise=fit.noise * jnp.exp(steps))
        if self.prior.coefficients.owner == "shared":
            return fit._replace(shared=self._move(flow, None, offsets[0])[1])

        def one(slot: Array) -> Any:
            return self._move(flow, take(fit.local, slot), offsets[slot])[0]

        return fit._replace(local=map_occupied(one, self.rows.count, len(offsets)))
