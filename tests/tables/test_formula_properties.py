"""Random formulas, against formulaic's matrices and against arithmetic on the raw columns."""

import formulaic
import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from dpm_shrink.problem.intake import read, take_row_data
from dpm_shrink.problem.posing import pose
from dpm_shrink.problem.settings import check_settings

pytestmark = pytest.mark.filterwarnings("ignore::dpm_shrink.InputWarning")
seeded = settings(max_examples=50, deadline=None, derandomize=True, database=None)
RNG, ROWS = np.random.default_rng(0), 90
# Each column as a formula may spell it.
SPELLINGS = {
    "pre": "pre",
    "Sale.Price": "Sale.Price",
    "Area..m2.": "Area..m2.",
    "`body mass`": "body mass",
    "Body_Mass": "body mass",
    "yield": "yield",
}
FRAME = pd.DataFrame({name: RNG.uniform(1, 3, ROWS) for name in [*SPELLINGS.values(), *"abc"]})
FRAME = FRAME.assign(g=RNG.choice([*"pqr"], ROWS), h=RNG.choice([*"uv"], ROWS))


def posed(formula, frame=FRAME):
    row_data = take_row_data(options := {}, formula)
    settings = check_settings("hs-linear", **options)
    return pose(read(settings, frame, formula=formula, **row_data), settings)


def joined(parts):
    (sign, operation), (a, x, uses), (b, y, more) = parts
    return (
        f"{a} {sign} ({b})" if sign in "+-" else f"({a}) {sign} ({b})",
        operation(x, y),
        uses | more,
    )


def applied(parts):
    (template, function), (text, values, uses) = parts
    return template.format(text), function(values), uses


OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply}
FUNCTIONS = {
    "({})^2": np.square,
    "({})/100": lambda x: x / 100,
    "-({})": np.negative,
    "log(1 + abs({}))": lambda x: np.log1p(abs(x)),
    "log(1 + abs({}), base = 2)": lambda x: np.log2(1 + abs(x)),
    "scale({}, scale = FALSE)": lambda x: x - x.mean(),
    "2 * (!{} > 2.1 & TRUE)": lambda x: 2.0 * (x <= 2.1),
}
# R's text, its values, and the columns that it reads.
expressions = st.recursive(
    st.sampled_from([(text, FRAME[name].to_numpy(), {name}) for text, name in SPELLINGS.items()]),
    lambda inner: st.one_of(
        st.tuples(st.sampled_from([*OPERATORS.items()]), inner, inner).map(joined),
        st.tuples(st.sampled_from([*FUNCTIONS.items()]), inner).map(applied),
    ),
    max_leaves=4,
)


@seeded
@given(expressions)
def test_a_left_side_is_its_arithmetic_and_a_dot_is_all_that_it_does_not_read(expression):
    text, values, uses = expression
    assume(np.ptp(values) > 1e-6)
    table = posed(f"{text} ~ .").table
    np.testing.assert_allclose(table.y, values, atol=1e-9)
    assert {*table.schema.inputs} == {*FRAME} - uses


@seeded
@given(st.lists(expressions, min_size=1, max_size=3, unique_by=lambda one: one[0]), st.booleans())
def test_offsets_are_summed(each, compared):
    texts, values = [one[0] for one in each], [one[1] for one in each]
    if compared:
        texts[0], values[0] = f"{texts[0]} > 2.1", 1.0 * (values[0] > 2.1)
    formula = "a ~ b + " + " + ".join(f"offset({text})" for text in texts)
    np.testing.assert_allclose(posed(formula).table.row_data.offset, sum(values), atol=1e-9)


FACTORS = ["b", "c", "g", "C(h)", "log(pre)", "I(b**2)", "poly(c, 2)"]
products = st.lists(st.sampled_from(FACTORS), min_size=1, max_size=3, unique=True)
crossings = st.lists(products.map(" * ".join), min_size=1, max_size=3).map(" + ".join)


def span(matrix):
    """The projection on it, with an intercept."""
    matrix = np.column_stack([np.ones(len(matrix)), matrix])
    return matrix @ np.linalg.pinv(matrix, rcond=1e-10)


@seeded
@given(crossings)
def test_a_right_side_spans_what_formulaic_makes_of_it_in_the_users_and_in_working_units(right):
    problem = posed(f"a ~ {right}")
    expected = span(formulaic.model_matrix(right, FRAME).to_numpy(float))
    np.testing.assert_allclose(span(problem.table.X), expected, atol=1e-6)
    design = problem.scaling.design(problem.table.X)
    np.testing.assert_allclose(span(design[:, 1:]), expected, atol=1e-6)

    coef = np.random.default_rng(0).normal(size=design.shape[1])
    intercept, *slopes = problem.scaling.coefficients(coef)
    expected = problem.scaling.linear(design @ coef)
    np.testing.assert_allclose(intercept + problem.table.X @ slopes, expected, atol=1e-6)


@pytest.mark.parametrize("missing", [False, True])
@pytest.mark.parametrize(
    "right",
    [
        "b * c",
        "b * g",
        "g / b",
        "(b + c + h)^3",
        "I(b^3) + b + I(b * b)",
        "b + c + I(b * c / 10)",
        "(b + square(b)) * h",
        "poly(b, 2, raw = TRUE) * g + c",
    ],
)
def test_the_working_design_does_not_depend_on_an_origin(right, missing):
    frame = FRAME.assign(b=FRAME["b"].mask(missing & (FRAME["a"] > 2.8)))
    near, far = (posed(f"a ~ {right}", frame.assign(b=frame["b"] + by)) for by in (0, 2000))
    designs = [one.scaling.design(one.table.X) for one in (near, far)]
    np.testing.assert_allclose(*designs, atol=1e-3)
