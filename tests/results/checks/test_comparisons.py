"""LOO with repeated rows, and comparisons where a transform meets tied values. Data are simulated."""

import numpy as np
import pandas as pd
import pytest
from fit_cases import short_fit
from numpy.testing import assert_allclose
from scipy import stats

import pcgam

RNG = np.random.default_rng(11)
X = RNG.random(150)
FLOORED = pd.DataFrame({"x": X, "t": np.arange(150)})
FLOORED["y"] = np.maximum(np.expm1(0.1 + X + RNG.normal(0, 0.6, 150)), 0)


def test_one_copy_of_a_repeated_row_is_left_out_at_a_time():
    rows = pd.DataFrame({"g": np.arange(400) % 2, "y": RNG.poisson(3, 400)})
    table = rows.value_counts().rename("n").reset_index()
    options = {"family": "poisson", "weights": "n", "coef_prior": "flat", "seed": 1}
    fits = {terms: pcgam.gam(f"y ~ {terms}", table, **options) for terms in ("1", "factor(g)")}
    # Under a flat prior on its log a rate is Gamma, so a row that was left out is negative binomial.
    pooled = stats.nbinom.logpmf(rows.y, rows.y.sum() - rows.y, 399 / 400)
    by_level = stats.nbinom.logpmf(rows.y, rows.groupby("g").y.transform("sum") - rows.y, 199 / 200)
    loo = fits["1"].loo()
    assert loo.elpd_loo == pytest.approx(pooled.sum(), abs=0.2)
    assert loo.se == pytest.approx(pooled.std() * 20, rel=0.01)
    assert loo.pointwise.sum() == pytest.approx(loo.elpd_loo)
    assert loo.p_loo == pytest.approx(rows.y.var() / rows.y.mean(), abs=0.2)
    se_diff = pcgam.compare(fits)["se_diff"].iloc[1]
    assert se_diff == pytest.approx((pooled - by_level).std() * 20, rel=0.15)
    with pytest.warns(pcgam.DataWarning, match="leave those out together"):
        fits["1"].to_datatree(log_likelihood=True)


def exact_scores(y, transformed, log_slope):
    """Leave-one-out scores of a straight line, which are Student-t; a zero gets its probability."""
    columns = np.column_stack([np.ones(150), X])
    hat = np.diag(columns @ np.linalg.pinv(columns))
    residuals = transformed - columns @ np.linalg.lstsq(columns, transformed)[0]
    variance = (residuals @ residuals - residuals**2 / (1 - hat)) / 147
    predictive = stats.t(147, scale=np.sqrt(variance / (1 - hat)))
    gaps = residuals / (1 - hat)
    return np.where(y == 0, predictive.logcdf(gaps), predictive.logpdf(gaps) + log_slope).sum()


@pytest.mark.parametrize("sign", ["", "-"])
def test_tied_zeros_are_scored_by_their_chance(sign):
    shifts = {"1": 1, "tiny": 1e-12}
    fits = {n: pcgam.gam(f"{sign}log(y + {c}) ~ x", FLOORED, seed=1) for n, c in shifts.items()}
    with pytest.warns(pcgam.DataWarning, match=f"exactly 0 in {np.sum(FLOORED.y == 0)} rows"):
        table = pcgam.compare(fits)
    assert list(table.index) == ["1", "tiny"]
    y = FLOORED.y.values
    exact = [exact_scores(y, np.log(y + c), -np.log(y + c)) for c in shifts.values()]
    assert_allclose(table["elpd_loo"], exact, atol=0.5)


def test_tied_zeros_are_scored_by_their_chance_in_a_series():
    fits = {c: short_fit(f"log(y + {c}) ~ x + ar1(t)", FLOORED, draws=300) for c in ("1", "1e-12")}
    with pytest.warns(pcgam.DataWarning, match="scored by the chance"):
        table = pcgam.compare(fits)
    y = FLOORED.y.values
    assert table["elpd_loo"]["1"] == pytest.approx(
        exact_scores(y, np.log1p(y), -np.log1p(y)), abs=4
    )


@pytest.mark.filterwarnings("ignore:.*Pareto k")
def test_rounded_values_are_no_pile():
    data = FLOORED.assign(y=np.round(np.exp(1 + X + RNG.normal(0, 0.3, 150))))
    assert np.sum(data.y == data.y.min()) > 1
    fits = {response: short_fit(f"{response} ~ x", data, draws=300) for response in ("y", "log(y)")}
    found = pcgam.compare(fits)["elpd_loo"]["log(y)"]
    assert found == pytest.approx(fits["log(y)"].loo().elpd_loo - np.log(data.y).sum())


def test_censored_fits_with_different_shifts_are_compared():
    formula = "censored(log(y + {}), left=y == 0) ~ x"
    fits = {c: short_fit(formula.format(c), FLOORED, draws=300) for c in (1, 1e-6)}
    table = pcgam.compare(fits)
    positive = FLOORED.y[FLOORED.y > 0]
    for c, fit in fits.items():
        assert table["elpd_loo"][c] == pytest.approx(
            fit.loo().elpd_loo - np.log(positive + c).sum()
        )
    other_side = short_fit("censored(log(y + 2), right=y == 0) ~ x", FLOORED)
    with pytest.raises(pcgam.DataError, match="different responses"):
        pcgam.compare({"left": fits[1], "right": other_side})


def test_arviz_gets_simulations_that_are_censored_like_the_data():
    fit = short_fit("censored(pmin(y, 3), left=y == 0, right=y >= 3) ~ x", FLOORED)
    (simulated,) = fit.to_datatree(posterior_predictive=True)["posterior_predictive"].values()
    assert_allclose(simulated, fit.predict_draws(kind="observation").clip(0, 3))
    by_row = short_fit("censored(pmax(y, x), left=y < x) ~ x", FLOORED)
    with pytest.warns(pcgam.DataWarning, match="limits differ by row"):
        by_row.to_datatree(posterior_predictive=True)


def test_a_lone_zero_under_a_root_has_no_density():
    data = FLOORED.assign(y=np.r_[0, np.exp(X[1:])])
    fits = {response: short_fit(f"{response} ~ x", data) for response in ("y", "sqrt(y)")}
    with pytest.raises(pcgam.DataError, match="infinitely steep in 1 row"):
        pcgam.compare(fits)


def test_each_copy_of_a_repeated_row_gets_the_slope_of_the_transform():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"y": rng.beta(4, 6, 60), "n": rng.integers(1, 5, 60)})
    options = {"family": "beta", "weights": "n", "draws": 300}
    fits = {left: short_fit(f"{left} ~ 1", table, **options) for left in ("y", "sqrt(y)")}
    gain = pcgam.compare(fits)["elpd_loo"]["sqrt(y)"] - fits["sqrt(y)"].loo().elpd_loo
    assert gain == pytest.approx(table.n @ -np.log(2 * np.sqrt(table.y)), rel=1e-5)
