"""A random intercept for each subject."""

from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array

from dpm_shrink.models.axes import DETAIL, SUBJECT
from dpm_shrink.models.layout import Layout
from dpm_shrink.models.parts import Term
from dpm_shrink.models.row_data import RowArrays
from dpm_shrink.models.stored import Stored


class SubjectsHyper(NamedTuple):
    subject_scale: Array


class SubjectsRecord(NamedTuple):
    subject_intercepts: Annotated[Array, SUBJECT, DETAIL]
    subject_sd: Array


@dataclass(frozen=True)
class RandomIntercepts(Term):
    """Normal about 0, with a half-normal sd."""

    name, Hyper, Record = "subjects", SubjectsHyper, SubjectsRecord

    def contribution(
        self, hyper: SubjectsHyper, layout: Layout, design: Array, absent: Any, row_data: RowArrays
    ) -> Array:
        assert row_data.subjects is not None
        sd = numpyro.sample("subject_sd", dist.HalfNormal(hyper.subject_scale))
        prior = dist.Normal(0.0, sd).expand(row_data.subjects.first.shape).to_event(1)
        return row_data.by_row(jnp.asarray(numpyro.sample("subject_intercepts", prior)))

    def predictive(self, layout: Layout, stored: Stored) -> None:
        """None, as covariates say nothing of it. Results look a subject up, or integrate it out."""
