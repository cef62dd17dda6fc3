"""A fit as a notebook shows it."""

from dpm_shrink.results.posterior import Posterior

from . import class_table, overview
from .contrasts import on_contrasts
from .findings import on_disagreement, on_groups, on_noise, on_terms
from .markup import bullets, tag
from .opening import opening
from .summary import headline, notes

# Notebooks typeset whatever lies between dollar signs, except under these classes.
_NO_MATHS = "tex2jax_ignore mathjax_ignore"


def to_html(posterior: Posterior) -> str:
    """A fragment without styles of its own, so that it follows the notebook's theme."""
    tabled = class_table.applies(posterior)
    page = tag(
        "div",
        tag("p", tag("strong", headline(posterior))),
        overview.statement(opening(posterior)),
        overview.statement(on_disagreement(posterior)),
        class_table.as_html(posterior) if tabled else "",
        overview.statement(on_contrasts(posterior)),
        overview.statement(on_groups(posterior)),
        "" if tabled else overview.cluster_table(posterior, most_clusters=15, most_names=8),
        overview.statement(on_terms(posterior)),
        overview.statement(on_noise(posterior)),
        overview.convergence(posterior),
        bullets(notes(posterior)) if notes(posterior) else "",
        class_=_NO_MATHS,
    )
    return str.__str__(page)
