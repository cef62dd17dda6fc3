"""What format 1 calls the arrays whose place in today's records has another name."""

from typing import Any

import jax

# A field that is renamed or moved gets a line here. A new one needs none.
_STORED_AS = {
    "weights.alpha": "weights_shared",
    "weights.stick": "weights_local",
    "weights.gates": "weights_shared",
    "covariates.clusters": "x_local",
    "covariates.base": "x_shared",
    "response.df_excess": "shape",
    "response.dispersion": "shape",
    "response.gamma_weights": "precision",
    "response.curvature": "precision",
    "terms.mean.lines.fit": "common.linear",
    "terms.mean.subjects": "intercepts",
    "local.squares": "local",
    "cross_products": "tally",
    "ladder.inverse_temperatures": "ladder.heats",
}
STORED_DRAWS = {"tracked_labels": "witnesses"}


def stored_names(tree: Any) -> list[str]:
    """The names under which a tree's arrays are stored, in the order of `jax.tree.leaves`."""
    names = []
    for path, _ in jax.tree.leaves_with_path(tree):
        name = f".{jax.tree_util.keystr(path, simple=True, separator='.')}."
        for present, stored in (_STORED_AS | STORED_DRAWS).items():
            name = name.replace(f".{present}.", f".{stored}.")
        names.append(name.strip("."))
    return names
