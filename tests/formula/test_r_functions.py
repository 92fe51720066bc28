"""``ns``, ``bs`` and ``cut`` give what R 4 printed for the same numbers."""

import numpy as np
import pandas as pd
import pytest
from fit_cases import DATA, short_fit
from numpy.testing import assert_allclose
from xarray.testing import assert_identical

import pcgam
from pcgam.data.columns import Column
from pcgam.formula.evaluate import evaluate
from pcgam.formula.expression import expression

X = np.array([1.0, 2, 4, 7, 8, 12, 15, 20])


def learned_then_applied(text, new):
    memory = {}
    evaluate(expression(text), {"x": Column(X)}, {}, memory)
    return evaluate(expression(text), {"x": Column(np.array(new))}, {}, memory, learning=False)


@pytest.mark.parametrize(
    ("text", "in_r"),
    [
        (
            "ns(x, 3)",
            [
                [0.261559, -0.681923, 0.420363],
                [-0.12081, 0.542089, -0.334164],
                [-0.807324, 0.497665, 1.309658],
            ],
        ),
        (
            "bs(x, df=4)",
            [
                [-3.710958, 0.522939, -0.027275, 0],
                [0.661441, 0.254389, 0.027275, 0],
                [-0.027701, 0.413296, -2.129596, 2.744],
            ],
        ),
        (
            "ns(x, knots=c(5), Boundary.knots=c(2, 15))",
            [[-0.751832, 0.424949], [0.400658, -0.196359], [-0.403101, 2.532188]],
        ),
    ],
)
def test_splines_inside_and_beyond_the_data(text, in_r):
    assert_allclose(learned_then_applied(text, [-3.0, 5, 25]).values, in_r, atol=1e-6)


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("cut(x, 3)", ["(0.981,7.33]", "(0.981,7.33]", "(13.7,20]"]),
        ("cut(x, c(1, 7, 20), include.lowest=TRUE)", ["[1,7]", "[1,7]", "(7,20]"]),
        ("cut(x, c(0, 7, 21), right=FALSE)", ["[0,7)", "[7,21)", "[7,21)"]),
        ("cut(x, breaks=c(-Inf, 7, Inf), labels=c('lo', 'hi'))", ["lo", "lo", "hi"]),
        ("cut(x, seq(0, 21, by=7))", ["(0,7]", "(0,7]", "(14,21]"]),
        ("cut(x, seq(0, 20, length.out=5))", ["(0,5]", "(5,10]", "(10,15]"]),
        ("cut(x, quantile(x), include.lowest=TRUE)", ["[1,3.5]", "(3.5,7.5]", "(12.8,20]"]),
        ("cut(x, quantile(x, c(0, 0.5, 1)), include.lowest=TRUE)", ["[1,7.5]"] * 2 + ["(7.5,20]"]),
    ],
)
def test_classes_keep_the_limits_that_were_fitted(text, labels):
    column = learned_then_applied(text, [1.0, 7, 15])
    assert [column.levels[code] for code in column.values] == labels


def test_new_rows_beyond_a_number_of_classes_join_the_nearest():
    with pytest.warns(pcgam.DataWarning, match="nearest class is used for 2 rows"):
        column = learned_then_applied("cut(x, 3)", [-5.0, 10, 25])
    labels = [column.levels[code] for code in column.values]
    assert labels == ["(0.981,7.33]", "(7.33,13.7]", "(13.7,20]"]


def test_a_sequence_reaches_its_end_despite_rounding():
    assert evaluate(expression("seq(0, 0.3, 0.1)"), {}, {}) == [0, 0.1, 0.2, 0.3]
    with pytest.raises(pcgam.FormulaError, match="do not reach 5"):
        evaluate(expression("seq(0, 5, by=-1)"), {}, {})


def test_a_value_in_no_class_is_refused():
    with pytest.raises(pcgam.DataError, match="no class holds 1, in 1 row.*include.lowest"):
        learned_then_applied("cut(x, c(1, 7, 20))", [2.0])


def test_a_model_of_them_is_least_squares_and_is_saved(tmp_path):
    fit = short_fit("y ~ ns(x, 25) + cut(z, 3)", DATA, draws=2000)
    splines = evaluate(expression("ns(x, 25)"), {"x": Column(DATA.x.to_numpy())}, {}).values
    columns = np.column_stack([splines, pd.get_dummies(pd.cut(DATA.z, 3))]).astype(float)
    expected = columns @ np.linalg.lstsq(columns, DATA.y, rcond=None)[0]
    predicted = fit.predict(DATA.head(20))
    assert np.all(np.abs(predicted["estimate"] - expected[:20]) < 0.08 * predicted["sd"])
    assert len(fit.plot().axes) >= 2
    fit.save(tmp_path / "fit.nc")
    assert_identical(pcgam.load(tmp_path / "fit.nc").predict(DATA.head(20)), predicted)


def test_a_quantile_is_that_of_the_fitted_rows():
    column = learned_then_applied("x - quantile(x, 0.25)", [100.0, 200])
    assert_allclose(column.values, [96.5, 196.5])
