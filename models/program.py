"""The one NumPyro program, of which every model in the zoo is an instance."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.scipy.special import logsumexp

from .axes import Field, PartHyper
from .layout import Layout
from .parts import CoefficientPrior, CovariateModel, Part, Response, Term, Weights
from .row_data import NO_ARRAYS, RowArrays
from .stored import Clusters, under

MEAN = "mean"
ByTerm = dict[str, dict[str, Any]]  # by a predictor's name, and then by a term's


class Hyper(NamedTuple):
    """Each part's hyperparameters, in working units. Changing a value compiles nothing."""

    weights: PartHyper
    coefficients: PartHyper
    covariates: PartHyper
    noise: PartHyper
    response: PartHyper
    terms: ByTerm
    max_clusters: Any


class Groups(NamedTuple):
    """All that the program samples besides the terms. A unit is a row, or a subject."""

    log_weights: Array  # broadcasts to (units, components)
    log_x: Array  # (units, components) of the covariates
    local: dict[str, Array]  # the response's parameters that go by component
    shapes: dict[str, Array]  # and its others
    coef: Array  # (components, 1 + p)
    linear: Array  # (components, rows) what each adds to the mean's terms


def prefix_of(predictor: str) -> str:
    """The prefix of the names of a predictor's hyperparameters, sites and records."""
    return "" if predictor == MEAN else f"{predictor}_"


@dataclass(frozen=True)
class Mixture:
    """A mixture of regressions. A row's mean is its cluster's line plus the common terms."""

    weighs_mixture: ClassVar[bool] = False  # else a weight applies within the row's cluster

    weights: Weights
    coefficients: CoefficientPrior
    covariates: CovariateModel
    response: Response
    predictors: tuple[tuple[Term, ...], ...]  # the terms of each of the response's
    rungs: int = 1  # of tempering

    def terms(self, predictor: str = MEAN) -> tuple[Any, ...]:
        return self.predictors[self.response.predictors.index(predictor)]

    def effects_in(self, predictor: str) -> Any:
        """The term that holds subjects' effects, if there is one."""
        return next((term for term in self.terms(predictor) if term.by_subject), None)

    def common_terms(self, predictor: str = MEAN) -> list[Any]:
        """Those that are functions of the covariates."""
        return [term for term in self.terms(predictor) if not term.by_subject]

    def by_term(self, function: Callable[[str, Any], Any]) -> ByTerm:
        """`function(predictor, term)` for every term."""
        return {
            predictor: {term.name: function(predictor, term) for term in self.terms(predictor)}
            for predictor in self.response.predictors
        }

    @property
    def has_slopes(self) -> bool:
        """Whether the clusters' lines are deviations from a common one."""
        return any(term.has_slopes for term in self.terms())

    @property
    def uses_shapes(self) -> bool:
        return any(term.uses_shapes for terms in self.predictors for term in terms)

    def parts(self) -> Iterator[tuple[str, Part]]:
        """Each with the prefix of its names, in the order of `Hyper`."""
        parts = self.weights, self.coefficients, self.covariates, self.response.noise, self.response
        yield from (("", part) for part in parts)
        for predictor in self.response.predictors:
            yield from ((prefix_of(predictor), term) for term in self.terms(predictor))

    def hyper(self, values: Mapping[str, float], layout: Layout) -> Hyper:
        """From flat values. For a further predictor, those with its prefix take precedence."""
        records = (part.hyper({**values, **under(prefix, values)}) for prefix, part in self.parts())
        first = [next(records) for _ in Hyper._fields[:-2]]
        terms = self.by_term(lambda *_: next(records))
        hyper = Hyper._make([*first, terms, np.float64(values["max_clusters"])])
        if layout.unshrunk is None or not isinstance(self.coefficients, CoefficientPrior):
            return hyper
        named = self.coefficients.naming(hyper.coefficients, layout.unshrunk[1:] > 0)
        return hyper._replace(coefficients=named)

    def with_hyper(self, hyper: Hyper) -> Iterator[tuple[Part, PartHyper]]:
        """Each part with its hyperparameters."""
        terms = (
            hyper.terms[predictor][term.name]
            for predictor in self.response.predictors
            for term in self.terms(predictor)
        )
        return zip((part for _, part in self.parts()), (*hyper[:-2], *terms), strict=True)

    @cached_property
    def stored_fields(self) -> dict[str, Field]:
        """The declarations of all that a draw may store, by name."""
        kinds = ("", Clusters), *((prefix, part.Record) for prefix, part in self.parts())
        return {
            prefix + name: Field().inner(name, annotation)
            for prefix, kind in kinds
            for name, annotation in (kind.__annotations__.items() if kind else ())
        }

    def __call__(
        self,
        hyper: Hyper,
        layout: Layout,
        design: Array,
        y: Array | None,
        components: int,
        *,
        absent: Array | None = None,
        row_data: RowArrays = NO_ARRAYS,
        sum_out_labels: bool = False,
        row_weight: float | Array = 1.0,
    ) -> None:
        """The program, truncated to `components` sticks.

        Args:
            design: (rows, 1 + p) a column of ones, then the covariates.
            y: (rows,), or None for prior draws.
            absent: (rows, gaps) 1 where a cell of one of the layout's `gaps` was missing.
            row_weight: Multiplies the log likelihood, for minibatches.
        """
        subjects, response = row_data.subjects, self.response
        groups = self.sample_groups(hyper, layout, design, row_data, components)
        log_weights, log_x, local, parameters = groups[:4]
        numpyro.deterministic("noise", local["noise"])
        numpyro.deterministic("coef", groups.coef)
        for name in response.computed:
            numpyro.deterministic(name, parameters[name])
        for name, of_terms in hyper.terms.items():
            with numpyro.handlers.scope(prefix=prefix_of(name), divider=""):
                each = [
                    term.contribution(of_terms[term.name], layout, design, absent, row_data)
                    for term in self.terms(name)
                ]
            parameters[name] = sum(each, jnp.zeros(len(design)))
        linear = groups.linear + parameters.pop(MEAN)
        linear += 0.0 if row_data.offset is None else row_data.offset
        units, powers = len(log_x), row_data.weights
        if self.weighs_mixture and subjects is None and powers is not None and y is not None:
            row_weight, powers, sum_out_labels = row_weight * powers, None, True
        rows = numpyro.plate("row", len(design))
        members = rows if subjects is None else numpyro.plate("subject", units)
        with members, numpyro.handlers.scale(scale=row_weight):
            if sum_out_labels:
                if y is None:
                    raise ValueError("sum_out_labels needs the response y")
                given = row_data.given(parameters | {k: v[:, None] for k, v in local.items()})
                log_y = row_data.totals(response.log_prob(y, linear, given, powers).T)
                numpyro.factor("rows", logsumexp(log_weights + log_x + log_y, 1))
                return
            label = jnp.asarray(numpyro.sample("label", dist.Categorical(logits=log_weights)))
            numpyro.factor("x", log_x[jnp.arange(units), label])
        label = row_data.by_row(label)
        with rows, numpyro.handlers.scale(scale=row_weight):
            given = row_data.given(parameters | {k: v[label] for k, v in local.items()})
            response.observe(y, linear[label, jnp.arange(len(design))], given, powers)

    def sample_groups(
        self, hyper: Hyper, layout: Layout, design: Array, row_data: RowArrays, components: int
    ) -> Groups:
        """Sample the weights, the noise, the clusters' lines and the covariate model."""
        subjects, response = row_data.subjects, self.response
        seen = design if subjects is None else subjects.design
        statistics = layout.statistics(design, jnp) if subjects is None else subjects.statistics
        log_weights = self.weights.log_weights(hyper.weights, seen * layout.informs, components)
        noise = response.noise.variances(hyper.noise, components)
        shapes = response.sample_shapes(hyper.response)
        local = {"noise": noise} | response.noise.sample_shapes(hyper.noise, components)
        coef = self.coefficients.coefficients(hyper.coefficients, noise, design.shape[1] - 1)
        densities = partial(self.covariates.log_densities, hyper.covariates, layout, statistics)
        log_x = self.weights.log_covariates(hyper.weights, densities, components)
        return Groups(log_weights, log_x, local, shapes, coef, coef @ design.T)
