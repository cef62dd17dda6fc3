"""A fit as a notebook shows it."""

from dpm_shrink.results.posterior import Posterior

from .layout import as_html, tag
from .summary import sections

# Notebooks typeset whatever lies between dollar signs, except under these classes.
_NO_MATHS = "tex2jax_ignore mathjax_ignore"


def to_html(posterior: Posterior) -> str:
    """A fragment without styles, so that it follows the notebook's theme."""
    return str.__str__(tag("div", as_html(sections(posterior)), class_=_NO_MATHS))
