"""Log loss for a binary response against two peers: `python -m benchmarks.responses.binary`."""

import warnings
from typing import Any

import numpy as np
from scipy.special import expit
from sklearn.ensemble import GradientBoostingClassifier
from sklearn.linear_model import LogisticRegressionCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import dpm_shrink as ds
from dpm_shrink import metrics

from ..cases.tables import from_r
from ..store import RESULTS, RUNS, collect, publish

PEERS = {
    "logistic": lambda: make_pipeline(
        StandardScaler(), LogisticRegressionCV(scoring="neg_log_loss")
    ),
    "boosting": lambda: GradientBoostingClassifier(random_state=0),
}
SLOPES = np.pad([[2.0, -2.0], [-2.0, 2.0]], ((0, 0), (0, 5)))


def opposite_slopes(rows: int, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """Two clusters, 3 apart in each of 7 covariates, in which the first two act oppositely."""
    labels, noise = rng.integers(2, size=rows), rng.normal(size=(rows, SLOPES.shape[1]))
    y = rng.random(rows) < expit(np.sum(noise * SLOPES[labels], axis=1))
    return noise + 3 * labels[:, None], y.astype(int), labels


def run(data: str, model: str, seed: int) -> dict[str, Any]:
    labels = None
    if data == "pima":
        parts = [from_r("MASS", item, "type") for item in ("Pima.tr", "Pima.te")]
        (X, y), (X_test, y_test) = ((x.to_numpy(float), 1 * (y == "Yes").values) for x, y in parts)
    else:
        rng = np.random.default_rng(seed)
        (X, y, labels), (X_test, y_test, _) = opposite_slopes(250, rng), opposite_slopes(2000, rng)
    if model in PEERS:
        chance = PEERS[model]().fit(X, y).predict_proba(X_test)[:, 1]
        return {"log_loss": metrics.log_loss(y_test, chance)}
    fit = ds.run_model(model, (X, y), family="bernoulli", progress=False)
    scores = {"log_loss": metrics.log_loss(y_test, fit.predict(X_test))}
    if labels is None:
        return scores
    selected = fit.coefficients()["selected"].to_numpy().reshape(-1, X.shape[1])[fit.labels]
    return scores | {
        "ari": metrics.ari(labels, fit.labels),
        "true_selected": selected[SLOPES[labels] != 0].mean(),
        "false_selected": selected[SLOPES[labels] == 0].mean(),
    }


def main() -> None:
    warnings.simplefilter("ignore")
    jobs = [
        {"data": data, "model": model, "seed": seed}
        for data, seeds in (("pima", 1), ("opposite slopes", 3))
        for model in (*PEERS, "hs-dpm", "shared-hs-dpm", "gated-hs", "hs-linear")
        for seed in range(seeds)
    ]
    runs = collect(RUNS / "binary.jsonl", jobs, run).drop(columns="seed")
    summary = runs.groupby(["data", "model"], sort=False).mean().reset_index()
    publish(summary, RESULTS / "binary.csv")
    print(summary.to_string(index=False))


if __name__ == "__main__":
    main()
