"""The models as scikit-learn estimators."""

from dataclasses import KW_ONLY, dataclass
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd

try:
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
    from sklearn.utils import Tags, check_array, check_random_state, column_or_1d
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_consistent_length, check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "dpm_shrink.sklearn needs scikit-learn 1.6 or later: install the sklearn extra."
    ) from error

from .files.source import from_frame, is_frame
from .fit import posterior_of
from .fitting.auto_draws import cut_short
from .problem.prior import Prior
from .problem.settings import DEFAULT_PRIOR, Settings
from .run import run_model
from .tables.schema import check_unseen
from .zoo import DEFAULT_MODEL

__all__ = ["DPMClassifier", "DPMRegressor"]


@dataclass(repr=False, eq=False)
class _Estimator(BaseEstimator):
    """What both estimators share. scikit-learn finds the parameters in the generated `__init__`."""

    model: str = DEFAULT_MODEL
    _: KW_ONLY
    prior: str | Prior = DEFAULT_PRIOR
    common: str | None = Settings.common
    groups: str | int | None = Settings.groups
    spread: Any = Settings.spread
    point_mass: Any = Settings.point_mass
    unshrunk: Any = Settings.unshrunk
    noise: str | None = Settings.noise
    discount: float = Settings.discount
    cluster_on: Any = Settings.cluster_on
    max_clusters: int | None = Settings.max_clusters
    method: str = Settings.method
    tempering: bool | int | None = Settings.tempering
    chains: int = Settings.chains
    warmup: int | None = Settings.warmup
    draws: int | str = Settings.draws
    thin: int = Settings.thin
    random_state: int | np.random.RandomState | None = Settings.seed
    device: Any = None
    progress: bool | None = False
    unseen: str = "error"
    varying: Any = Settings.varying
    weighting: str | None = Settings.weighting

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "fit_")

    def _training(self, X: Any, y: Any, dtype: Any) -> tuple[pd.DataFrame, pd.Series]:
        """X and y as pandas objects, after the checks that scikit-learn expects."""
        self.__dict__.pop("fit_", None)  # a refit that fails must not leave the old fit in use
        if y is None:
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the target y is None."
            )
        frame, name = self._frame(X, reset=True), getattr(y, "name", None)
        y = column_or_1d(check_array(y, ensure_2d=False, dtype=dtype, input_name="y"), warn=True)
        check_consistent_length(frame, y)
        if len(y) < 2:
            raise ValueError("Cannot fit 1 sample. Pass at least two rows.")
        return frame, pd.Series(y, frame.index, name=name)

    def _run(self, X: pd.DataFrame, y: pd.Series, family: str | None, weights: Any) -> None:
        if weights is not None:
            weights = check_array(weights, ensure_2d=False, input_name="sample_weight")
        options = self.get_params()
        model, seed = options.pop("model"), options.pop("random_state")
        check_unseen(options.pop("unseen", self.unseen))  # now, and not after the fit
        if not isinstance(seed, Integral):
            seed = check_random_state(seed).randint(2**31 - 1)
        # A subclass may add parameters that `run_model` does not take.
        known = {name: options[name] for name in _Estimator._get_param_names() if name in options}
        fit = run_model(model, (X, y), family=family, weights=weights, seed=seed, **known)
        if cut_short(posterior_of(fit), self.draws):
            raise KeyboardInterrupt  # a search must stop, not score the shortened fit and go on
        self.fit_ = fit

    def predict(self, X: Any) -> np.ndarray:
        """The predictive mean."""
        check_is_fitted(self)
        return self.fit_.predict(self._frame(X, reset=False), unseen=self.unseen)

    def _frame(self, X: Any, reset: bool) -> pd.DataFrame:
        """Columns named as in training. In a frame, NaN means missing and text is categorical."""
        if is_frame(X) and 0 not in X.shape:
            validate_data(self, X, reset=reset, skip_check_array=True)
            source = from_frame(X)
            frame = pd.DataFrame(source.columns, index=source.index)
        else:
            # After training on a frame, an array may hold that frame's text.
            dtype = None if not reset and hasattr(self, "feature_names_in_") else float
            rules: dict[str, Any] = {"dtype": dtype, "ensure_all_finite": "allow-nan"}
            frame = pd.DataFrame(validate_data(self, X, reset=reset, **rules))
        names = getattr(self, "feature_names_in_", [f"x{j}" for j in range(frame.shape[1])])
        return frame.set_axis(list(names), axis=1)


@dataclass(repr=False, eq=False, kw_only=True)
class DPMRegressor(RegressorMixin, _Estimator):
    """A mixture of sparse regressions.

    The parameters are `run_model`'s, with `random_state` for `seed`. X may be an array or a frame
    with text columns, and NaN in it is a missing value. `sample_weight` is `run_model`'s `weights`.
    `unseen` is `Fit.predict`'s.

    Attributes:
        fit_: The `Fit`, for clusters, coefficients, intervals and plots.
    """

    family: str | None = None

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        X, y = self._training(X, y, float)
        if self.family == "bernoulli":
            raise ValueError('family="bernoulli" is for two classes: use DPMClassifier.')
        self._run(X, y, self.family, sample_weight)
        return self


class DPMClassifier(ClassifierMixin, _Estimator):
    """A mixture of sparse logistic regressions, for two classes.

    The parameters and inputs are those of `DPMRegressor`, but there is no `family`, and `noise`
    must stay None.

    Attributes:
        classes_: The two classes, sorted.
        fit_: The `Fit`. Its probabilities are those of `classes_[1]`.
    """

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        X, y = self._training(X, y, None)
        values = y.to_numpy()
        check_classification_targets(values)
        classes, codes = np.unique(values, return_inverse=True)
        if sample_weight is not None and np.asarray(sample_weight).shape == codes.shape:
            weighed = np.unique(codes[np.asarray(sample_weight) != 0])
            if len(weighed) == 1 < len(classes):
                raise ValueError("sample_weight leaves only one class. Give weight to both.")
        if len(classes) != 2:
            raise ValueError(
                f"Only binary classification is supported. y has {len(classes)} class"
                f"{'es' * (len(classes) > 1)}: give it two, or use OneVsRestClassifier for more."
            )
        # Declared categories keep their order and spelling, even "10" before "9", or "NA".
        declared = pd.Categorical.from_codes(codes, classes.tolist())
        self._run(X, pd.Series(declared, y.index, name=y.name), "bernoulli", sample_weight)
        self.classes_ = classes
        return self

    def predict_proba(self, X: Any) -> np.ndarray:
        """(rows, 2), in the order of `classes_`."""
        second = super().predict(X)
        return np.column_stack([1 - second, second])

    def predict(self, X: Any) -> np.ndarray:
        """The likelier class."""
        likelier = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likelier]
