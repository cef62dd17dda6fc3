from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.collections import QuadMesh

from dpm_shrink.display.plots import columns, density_plot, partition_plots
from dpm_shrink.tables.table import prepare

PLOTS = ["coefficients", "clusters", "coclustering", "n_clusters", "density"]


def points(ax, name):
    (found,) = [item for item in ax.collections if item.get_label() == name]
    return np.ma.filled(found.get_offsets(), np.nan)


def texts(labels):
    return [label.get_text() for label in labels]


def slopes_shown(ax, name):
    """The markers of the first lane, read off against that lane's ticks."""
    x, line = points(ax, name).T
    ticks = [float(text.replace("−", "-")) for text in texts(ax.get_xticklabels())[:2]]
    return np.polyval(np.polyfit(ax.get_xticks()[:2], ticks, 1), x[x < 0.5]), line[x < 0.5]


@pytest.mark.parametrize("plot", PLOTS)
def test_draws_on_the_given_axes_only(joint, plot):
    _, (ax, other) = plt.subplots(1, 2)
    assert getattr(joint, f"plot_{plot}")(ax=ax) is ax
    assert ax.has_data() and not other.has_data()
    assert len(plt.get_fignums()) == 1


def test_markers_are_the_coefficient_table(joint):
    frame, ax = joint.coefficients(0.3), joint.plot_coefficients(threshold=0.3, per_sd=False)
    names = texts(ax.get_yticklabels())
    filled = {(round(x), names[int(line)]) for x, line in points(ax, "selected")}
    chosen = frame[frame.selected]
    assert filled == set(zip(chosen.cluster, chosen.feature, strict=True)) != set()
    assert len(points(ax, "not selected")) == len(frame) - len(chosen)
    assert slopes_shown(ax, "selected")[0] == pytest.approx(chosen[chosen.cluster == 0]["median"])


def test_slopes_are_per_standard_deviation(single, X):
    slope = single.coefficients(1.0)["median"][0]
    shown, _ = slopes_shown(single.plot_coefficients(threshold=1.0, features="x0"), "selected")
    assert shown == pytest.approx([slope * 1000 * X[:, 0].std()])


def test_a_category_stands_for_its_dummies(mixed):
    ax = mixed.plot_coefficients(features=["kind", "a"], clusters=0)
    assert texts(ax.get_yticklabels()) == ["kind[q]", "kind[r]", "a"]
    slope = mixed.coefficients().query("cluster == 0 and feature == 'kind[q]'")["median"]
    shown, _ = slopes_shown(mixed.plot_coefficients(threshold=1, features="kind[q]"), "selected")
    assert shown == pytest.approx(slope)


def test_gates_are_plotted(gated):
    ax = gated.plot_coefficients(gates=True, threshold=1.0, per_sd=False)
    expected = gated.gates().query("cluster == 0")["median"]
    assert slopes_shown(ax, "selected")[0] == pytest.approx(expected)


def test_many_clusters_are_cut_and_counted(crowded):
    clusters = crowded.labels.max() + 1
    assert clusters == 40
    assert f"12 of {clusters} clusters" in crowded.plot_coefficients().get_xlabel()
    ax = crowded.plot_clusters(["x0", "x1"])
    assert texts(ax.get_legend().get_texts())[-1].startswith(f"{clusters - 12} more")
    assert sum(len(item.get_offsets()) for item in ax.collections) == 120


def test_tick_labels_do_not_overlap(crowded, joint):
    for ax in (crowded.plot_coefficients(), joint.plot_coefficients(), joint.plot_coclustering()):
        ax.figure.draw_without_rendering()
        for labels in (ax.get_xticklabels(), ax.get_yticklabels()):
            boxes = [label.get_window_extent() for label in labels]
            assert not any(a.overlaps(b) for a, b in pairwise(boxes))


def test_clusters_show_their_rows(joint, X):
    axes = joint.plot_clusters(["x2", "x0", "y"])
    pairs = [(ax.get_xlabel(), ax.get_ylabel()) for ax in axes]
    assert pairs == [("x2", "x0"), ("x2", "y"), ("x0", "y")]
    inside = joint.labels == 1
    assert np.array_equal(points(axes[0], f"1 ({inside.sum()})"), X[inside][:, [2, 0]])


def test_levels_are_named_and_missing_cells_counted(mixed):
    ax = mixed.plot_clusters("kind")
    assert texts(ax.get_xticklabels()) == ["p", "q", "r"]
    assert ax.get_title("right") == "2 with missing cells not shown"


def test_default_covariates_are_telling_and_not_copies():
    rng = np.random.default_rng(0)
    outcome, noise = rng.normal(size=(2, 200, 2))
    values = {
        "constant": np.full(200, 0.1),
        "noise": noise[:, 0],
        "first": 1e200 * outcome[:, 0],
        "copy": outcome[:, 0] + 0.1 * noise[:, 1],
        "second": np.where(np.arange(200) < 5, np.nan, outcome[:, 1] + noise[:, 1]),
    }
    given = [columns.Column(name, column, None) for name, column in values.items()]
    assert [column.name for column in columns.telling(given, outcome, 2)] == ["first", "second"]


def test_long_tables_are_sampled_and_say_so(joint, monkeypatch):
    monkeypatch.setattr(partition_plots, "MOST_POINTS", 50)
    monkeypatch.setattr(partition_plots, "MOST_IN_MATRIX", 50)
    scatter, matrix = joint.plot_clusters("x0"), joint.plot_coclustering()
    assert scatter.get_title("right") == matrix.get_title("right") == "50 of 120 rows"
    assert sum(len(item.get_offsets()) for item in scatter.collections) == 50
    assert matrix.images[0].get_array().shape == (50, 50)


def test_coclustering_is_sorted_into_blocks(joint):
    shown, full = joint.plot_coclustering().images[0].get_array(), joint.coclustering()
    inside = joint.labels == 0
    assert shown.sum() == pytest.approx(full.sum())
    assert shown[: inside.sum(), : inside.sum()].sum() == pytest.approx(
        full[np.ix_(inside, inside)].sum()
    )


def test_bars_are_the_posterior_of_the_count(gated):
    counts = np.array([len(set(draw)) for chain in gated.partitions for draw in chain])
    bars = pd.Series(0.0, range(8))
    for bar in gated.plot_n_clusters().patches:
        bars[round(bar.get_center()[0])] += bar.get_height()
    assert bars.to_numpy() == pytest.approx([np.mean(counts == k) for k in bars.index])


def test_density_integrates_to_one_and_follows_the_rows(mixed, mixed_frame):
    ax = mixed.plot_density("kind")
    (mesh,) = [item for item in ax.collections if isinstance(item, QuadMesh)]
    heights = np.diff(mesh.get_coordinates()[:, 0, 1])
    assert np.asarray(heights) @ np.asarray(mesh.get_array()) == pytest.approx(1, abs=0.02)
    means = mixed_frame.assign(y=mixed.predict(mixed_frame)).groupby("kind").y.mean()
    assert ax.lines[0].get_ydata() == pytest.approx(means.to_numpy(), abs=0.2)


def test_a_binary_response_gets_a_probability(binary):
    ax = binary.plot_density("x0")
    chance = ax.lines[0].get_ydata()
    assert ax.get_ylabel() == "Probability that y is yes"
    assert 0 <= chance.min() < 0.2 and 0.8 < chance.max() <= 1


def test_a_covariate_never_moves_without_its_derived_terms():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(50, 3)), columns=["x", "z", "y"])
    table, places = prepare(frame, formula="y ~ x + I(x**2) + z"), np.array([-1.0, 1.0])
    x, _, z = columns.covariates(table)
    along_x, along_z = (density_plot._rows_at(places, column, table)[0] for column in (x, z))
    assert along_x[:, 1] == pytest.approx(along_x[:, 0] ** 2)
    assert set(along_z[:, 2]) == {-1, 1}


@pytest.mark.filterwarnings("ignore:Glyph")
def test_names_stay_text(hostile):
    first, second = hostile.features[:2]
    lanes, pair = hostile.plot_coefficients(), hostile.plot_clusters([first, second])
    for ax in (lanes, pair, hostile.plot_density(first)):
        ax.figure.draw_without_rendering()  # as mathematics, these names are errors
    assert texts(lanes.get_yticklabels())[:2] == [first, second]
    assert (pair.get_xlabel(), pair.get_ylabel()) == (first, second)


@pytest.mark.parametrize(
    ("plot", "options", "message"),
    [
        ("coefficients", {"features": ["x9"]}, "Unknown feature 'x9'"),
        ("coefficients", {"features": []}, "features is empty"),
        ("coefficients", {"clusters": [99]}, "clusters must list numbers from 0"),
        ("coefficients", {"gates": True}, "has no gates"),
        ("clusters", {"features": ["x0", "z"]}, "Unknown column 'z'"),
        ("density", {"feature": "y"}, "Unknown column 'y'"),
        ("n_clusters", {"ax": "left"}, "needs 1 matplotlib axes"),
    ],
)
def test_bad_options_leave_no_figure(joint, plot, options, message):
    with pytest.raises(ValueError, match=message):
        getattr(joint, f"plot_{plot}")(**options)
    assert not plt.get_fignums()


def test_effects_have_a_curve_for_each_group_and_a_surface_for_a_pair(joint):
    alone, pair = joint.plot_effects(["x0", ("x0", "x1")])
    overall = joint.effects("x0").query("cluster == 'all'")
    np.testing.assert_allclose(alone.lines[0].get_xydata(), overall[["value", "median"]])
    assert [line.get_label() for line in alone.lines[1:]] == [f"Cluster {k}" for k in range(3)]
    assert (pair.get_xlabel(), pair.get_ylabel()) == ("x0", "x1")
    with pytest.raises(ValueError, match="columns or pairs"):
        joint.plot_effects([("x0", "x0")])


def test_the_check_shows_the_observed_response(joint, binary):
    assert joint.plot_check()[0].lines[-1].get_ydata().sum() == 120
    np.testing.assert_allclose(binary.plot_check()[0].lines[-1].get_ydata(), 0.5)
