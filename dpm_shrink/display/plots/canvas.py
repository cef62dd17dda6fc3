"""What the plots share: axes to draw on, labels that stay text, and each cluster's look."""

from typing import Any, TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure

from dpm_shrink.support.text import printable

Surface: TypeAlias = Axes | Figure | None

# Without these, a name such as "$ per $" is read as mathematics.
AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
ABOVE: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": 2}  # for a legend
ABOVE |= {"fontsize": "small", "frameon": False}
# Okabe and Ito's for the colour-blind, without yellow and black, and then four of Paul Tol's.
_COLOURS = [
    *map(to_rgba, ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00")),
    *map(to_rgba, ("#332288", "#882255", "#999933", "#888888")),
]
_MARKERS = "os^Dv<>"  # seven against ten colours: seventy clusters before a repeat


def colour(cluster: int) -> Any:
    return _COLOURS[cluster % len(_COLOURS)]


def marker(cluster: int) -> str:
    return _MARKERS[cluster % len(_MARKERS)]


def label(name: object, longest: int = 32) -> str:
    """One printable line. A long name loses its middle, since similar names differ at the end."""
    text = " ".join(printable(str(name)).split())
    kept = (longest - 1) // 2
    return text if len(text) <= longest else f"{text[:kept]}…{text[-kept:]}"


def panels(ax: Any, count: int, size: tuple[float, float], columns: int = 3) -> list[Axes]:
    """`count` axes: those given, or new ones of `size` inches each, on the figure if one is."""
    if ax is not None and not isinstance(ax, Figure):
        given = list(np.ravel(ax))
        if len(given) != count or not all(isinstance(item, Axes) for item in given):
            raise ValueError(f"This plot needs {count} matplotlib axes as ax=, or None.")
        return given
    if ax is None:
        import matplotlib.pyplot as plt  # only here, since it picks a backend and keeps figures

        ax = plt.figure()
    columns = min(columns, count)
    rows = -(-count // columns)
    ax.set_layout_engine("constrained")
    ax.set_size_inches(size[0] * columns, size[1] * rows)
    made = [ax.add_subplot(rows, columns, k + 1) for k in range(count)]
    for axes in made:
        axes.spines[["top", "right"]].set_visible(False)
    return made


def remark(ax: Axes, omissions: dict[str, Any]) -> None:
    """Say above the axes what the plot leaves out: each key whose value is true."""
    text = "; ".join(words for words, applies in omissions.items() if applies)
    ax.set_title(text, loc="right", fontsize="small", color="0.35", **AS_TEXT)


def legend(axes: list[Axes], given: Any = None, title: str | None = None) -> None:
    """One for all the panels, to their right. `given` is the plot's `ax`."""
    entries = axes[0].get_legend_handles_labels()
    style: dict[str, Any] = {"title": title, "fontsize": "small", "frameon": False}
    if len(axes) > 1 and (given is None or isinstance(given, Figure)):
        axes[0].figure.legend(*entries, loc="outside right upper", **style)
    else:
        axes[-1].legend(*entries, loc="upper left", bbox_to_anchor=(1, 1), **style)


def random_rows(rows: int, most: int) -> np.ndarray:
    """All rows, or the same random ones every time."""
    return np.sort(np.random.default_rng(0).choice(rows, min(rows, most), replace=False))
