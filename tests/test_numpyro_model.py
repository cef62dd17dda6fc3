"""The program that `numpyro_model` hands out."""

import jax
import numpy as np
import numpyro
import pytest
from made_up import mixed_table
from numpyro import handlers
from numpyro.infer.util import log_density
from scipy import stats
from scipy.special import logsumexp

import dpm_shrink as ds


def sites_of(model):
    trace = handlers.trace(handlers.seed(model, 0)).get_trace()
    latent = {
        n: s["value"] for n, s in trace.items() if s["type"] == "sample" and not s["is_observed"]
    }
    return trace, latent


def test_its_likelihood_is_that_of_the_users_data(x64):
    frame = mixed_table()[["a", "b", "y"]]
    model = ds.numpyro_model("hs-linear", frame, target="y")
    trace, _ = sites_of(model)
    (coef,), scale = (
        model.scaling.coefficients(np.array(trace["coef"]["value"])),
        model.scaling.y_scale,
    )
    sigma = scale * np.sqrt(trace["noise"]["value"][0])
    expected = stats.norm(coef[0] + frame[["a", "b"]] @ coef[1:], sigma).logpdf(frame.y)
    np.testing.assert_allclose(
        trace["y"]["fn"].log_prob(trace["y"]["value"]) - np.log(scale), expected
    )


@pytest.mark.long
def test_summing_out_labels_is_the_sum_over_them(x64):
    data, options = (
        (np.array([[0.0], [1.0], [3.0]]), np.array([1.0, 0.0, 2.0])),
        {"max_clusters": 2},
    )
    model, summed = (ds.numpyro_model("hs-dpm", data, each, **options) for each in (False, True))
    _, values = sites_of(summed)
    labels = np.array(list(np.ndindex(2, 2, 2)))
    each = jax.jit(jax.vmap(lambda label: log_density(model, (), {}, values | {"label": label})[0]))
    assert log_density(summed, (), {}, values)[0] == pytest.approx(logsumexp(each(labels)))


@pytest.mark.parametrize("name", list(ds.list_models()))
def test_every_model_traces_in_either_precision(name):
    model = ds.numpyro_model(name, mixed_table(missing=True), target="y")
    for wide in (False, True):
        with jax.enable_x64(wide):
            y = jax.eval_shape(lambda: sites_of(handlers.uncondition(model))[1]["y"])
        assert (y.shape, y.dtype) == ((45,), np.float64 if wide else np.float32)


@pytest.mark.long
def test_it_can_be_drawn():
    graph = numpyro.render_model(ds.numpyro_model("hs-linear", mixed_table(), target="y"))
    assert "slopes -> coef" in graph.source


def test_options_of_a_run_are_refused():
    with pytest.raises(ValueError, match="chains does not apply to a program"):
        ds.numpyro_model("hs-dpm", mixed_table(), target="y", chains=2)
