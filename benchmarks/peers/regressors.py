"""Untuned regressors to compare with. Each takes training X and y and test X, and predicts."""

import numpy as np
from sklearn.ensemble import GradientBoostingRegressor, RandomForestRegressor
from sklearn.linear_model import LassoCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler


def boosting(X: np.ndarray, y: np.ndarray, X_test: np.ndarray) -> np.ndarray:
    return GradientBoostingRegressor(random_state=0).fit(X, y).predict(X_test)


def forest(X: np.ndarray, y: np.ndarray, X_test: np.ndarray) -> np.ndarray:
    return RandomForestRegressor(random_state=0).fit(X, y).predict(X_test)


def lasso(X: np.ndarray, y: np.ndarray, X_test: np.ndarray) -> np.ndarray:
    return make_pipeline(StandardScaler(), LassoCV(max_iter=5000)).fit(X, y).predict(X_test)


def bart(X: np.ndarray, y: np.ndarray, X_test: np.ndarray) -> np.ndarray:
    from stochtree import BARTModel

    model = BARTModel()
    # Its default of 100 draws is short of convergence, and would flatter our models.
    lengths = {"num_burnin": 200, "num_mcmc": 500}
    model.sample(X_train=X, y_train=y, X_test=X_test, general_params={"random_seed": 0}, **lengths)
    return model.y_hat_test.mean(axis=1)


def catboost(X: np.ndarray, y: np.ndarray, X_test: np.ndarray) -> np.ndarray:
    from catboost import CatBoostRegressor

    return CatBoostRegressor(verbose=False, allow_writing_files=False).fit(X, y).predict(X_test)


def explainable_boosting(X: np.ndarray, y: np.ndarray, X_test: np.ndarray) -> np.ndarray:
    from interpret.glassbox import ExplainableBoostingRegressor

    return ExplainableBoostingRegressor().fit(X, y).predict(X_test)


PEERS = {peer.__name__: peer for peer in (boosting, forest, lasso, bart)}
