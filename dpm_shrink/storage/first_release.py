"""The records that the first release's pickles hold, frozen so that today's are free to change.

They are only ever written out again as format 1, whose names these fields have.
"""

from collections import namedtuple
from types import SimpleNamespace

Hyper = namedtuple(  # type: ignore[misc]
    "Hyper",
    """alpha_shape alpha_rate discount max_clusters intercept_variance noise_shape noise_scale
    noise_scale_shape noise_floor covariate_mean covariate_precision covariate_precision_shape
    covariate_df covariate_variance covariate_variance_shape category_concentration global_scale
    slab_scale ng_lambda_rate ng_gamma_shape ng_variance normal_mean_variance normal_extra_df
    normal_scale gate_intercept_variance gate_global_scale gate_slab_scale""",
)
Layout = namedtuple("Layout", "informs numeric centre rounding level_map same_variable metric")
Scaling = namedtuple("Scaling", "x_centre x_scale x_fill y_centre y_scale")
State = namedtuple(
    "State", "labels count regressions x_local x_shared weights_local weights_shared design"
)
Regressions = namedtuple("Regressions", "coef expected local shared noise noise_scale")
Scales = namedtuple("Scales", "overall each")
LogScales = namedtuple("LogScales", "shape rate variances")
Population = namedtuple("Population", "mean root")
Parameters = namedtuple("Parameters", "mean variance log_levels sums")
BaseMeasure = namedtuple("BaseMeasure", "precision variance")
Draws = Ragged = SimpleNamespace


class Chain(SimpleNamespace):
    undefined = 0


class Problem(SimpleNamespace):
    members = weighting = evidence = None

    @property
    def hyperparameters(self) -> dict[str, float]:
        return self.hyper._asdict()
