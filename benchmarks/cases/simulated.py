"""One fit to one simulated data set, scored against the truth."""

import warnings
from typing import Any

import numpy as np

import dpm_shrink as ds
from dpm_shrink import metrics

from ..peers.oracle import oracle_predictions
from ..peers.truth import from_truth

CONDITIONS = (  # the (n, p, clusters) of the paper's Table 1
    *((100, p, 4) for p in (100, 200)),
    *((200, p, 4) for p in (10, 50, 100, 200, 300)),
    *((200, p, 10) for p in (50, 100, 200)),
    *((400, p, 4) for p in (50, 100, 200)),
    *((400, p, 10) for p in (50, 100)),
)


def fit_and_score(
    model: str,
    n: int,
    p: int,
    clusters: int,
    seed: int,
    design: str = "balanced",
    supports: str = "nested",
    at_truth: bool = False,
    **options: Any,
) -> dict[str, float]:
    sim = ds.simulate(n, p, clusters, design=design, seed=seed, supports=supports)
    warnings.simplefilter("ignore", ds.ConvergenceWarning)  # the score is the check
    if at_truth:
        fit = ds.Fit(*from_truth(model, sim, seed=seed, **options).finish().result())
    else:
        fit = ds.run_model(model, (sim.X, sim.y), seed=seed, progress=False, **options)
    return score(fit, sim, intervals=options.get("prior") != "paper")


def score(fit: Any, sim: Any, intervals: bool = False) -> dict[str, float]:
    table, truth = fit.coefficients(), sim.coef[sim.labels]

    def by_row(column: str) -> np.ndarray:
        return table[column].to_numpy().reshape(-1, truth.shape[1])[fit.labels]

    predicted = fit.predict(sim.X_test)
    scores = {
        "l1": metrics.l1(sim.y_test, predicted),
        "l2": metrics.l2(sim.y_test, predicted),
        "oracle_l2": metrics.l2(sim.y_test, oracle_predictions(sim)),
        "ari": metrics.ari(sim.labels, fit.labels),
        "n_clusters": float(fit.labels.max() + 1),
        "ase": metrics.ase(truth, by_row("median")),
        "a_auc": metrics.a_auc(truth, by_row("sn_prob")),
        "true_selected": float(by_row("selected")[truth != 0].mean()),
        "false_selected": float(by_row("selected")[truth == 0].mean()),
    }
    if intervals:
        lower, upper = fit.predict_interval(sim.X_test).T
        scores["coverage"] = float(np.mean((lower <= sim.y_test) & (sim.y_test <= upper)))
    return scores
