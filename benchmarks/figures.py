"""The README's picture: `python -m benchmarks.figures`."""

from pathlib import Path

from matplotlib.figure import Figure

import dpm_shrink as ds

from .cases.tables import from_r

DOCS = Path(__file__).parents[1] / "docs"


def penguins() -> None:
    X, y = from_r("palmerpenguins", "penguins", "bill_depth_mm")
    fit = ds.run_model("additive-hs", (X.drop(columns=["species", "island", "year"]), y))
    print(fit)
    figure = Figure()
    fit.plot_effects(["body_mass_g", "flipper_length_mm", "sex"], ax=figure)
    figure.savefig(DOCS / "penguins.png", dpi=90)


if __name__ == "__main__":
    penguins()
