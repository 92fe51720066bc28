"""Sums over lags and over columns, against matrices that are built by hand. Simulated data."""

import functools

import numpy as np
import pandas as pd
import pytest
from exact_gaussian import assert_matches, assert_same_edf, one_smooth
from fit_cases import short_fit
from numpy.testing import assert_allclose
from results_twin_checks import assert_same, assert_summarises
from results_twin_terms import flat, open_splines

import pcgam

pytestmark = pytest.mark.filterwarnings("ignore:Dropped:pcgam.DataWarning")

LAGS = np.arange(7.0)
RNG = np.random.default_rng(31)


def lag_matrix(rows, record, column="x"):
    known = record.set_index(["city", "date"])[column]
    earlier = [zip(rows.city, rows.date - pd.Timedelta(days=lag), strict=True) for lag in LAGS]
    return np.column_stack([known.reindex(list(keys)) for keys in earlier])


def simulated():
    days = pd.date_range("2020-01-01", periods=130)
    table = pd.DataFrame({"city": np.repeat(["a", "b"], 130), "date": np.tile(days, 2)})
    table["x"] = 300 + RNG.gamma(4, 1, 260)
    table = table.drop(index=[40, 200])
    at_lags = lag_matrix(table, table) - 304
    table["y"] = np.nan_to_num(at_lags) @ np.exp(-LAGS / 2) + RNG.normal(size=258)
    table["bent"] = np.nan_to_num(np.abs(at_lags)) @ np.exp(-LAGS / 2) + RNG.normal(size=258)
    table["count"] = RNG.poisson(np.exp(table["y"] / 4))
    table.loc[[20, 21, 128, 129], ["y", "bent"]] = np.nan
    table.loc[90, "x"] = np.nan
    return table.sample(frac=1, random_state=1)


DATA = simulated()
USED = DATA[DATA.y.notna() & np.isfinite(lag_matrix(DATA, DATA)).all(axis=1)]
MATRIX = lag_matrix(USED, DATA)
LINE = "lagged(x, 6, time=date, by=city, k=6, U=4)"
SURFACE = "lagged(s(x, k=5), 6, time=date, by=city, k=4)"


@functools.cache
def fitted(formula):
    return pcgam.gam(formula, DATA, sigma=1.0, seed=1)


def penalty(k):
    differences = np.diff(np.eye(k), n=2, axis=0)
    return differences.T @ differences


def test_a_distributed_lag_has_its_exact_posterior():
    fit = fitted(f"y ~ {LINE}")
    assert fit.data.index.equals(USED.index) and fit.terms == ["lagged(x)"]
    by_lag = open_splines(LAGS, LAGS, 6)
    basis = (MATRIX - MATRIX.mean(axis=0)) @ by_lag
    exact = one_smooth(USED.y.values, 1.0, np.ones((len(USED), 1)), basis, penalty(6), U=4)
    assert_same_edf(fit, exact)
    assert_matches(fit.predict(), np.insert(basis, 0, 1, axis=1), exact)
    assert_matches(fit.partial_effect("x"), np.insert(by_lag, 0, 0, axis=1), exact)
    assert_matches(
        fit.cumulative_effect("x"), np.insert(by_lag.cumsum(axis=0), 0, 0, axis=1), exact
    )


def test_new_rows_take_their_history_from_themselves_and_from_the_fitted_table():
    fit = fitted(f"y ~ {LINE}")
    # Row 129 was not fitted. One new row overrules a fitted one, and the last two lack a history.
    days = ["2020-05-11", "2020-05-10", "2020-05-07", "2020-05-13", "2020-05-10"]
    new = pd.DataFrame({"city": list("aaaac"), "date": pd.to_datetime(days), "x": 301.0 + LAGS[:5]})
    record = pd.concat([new, DATA]).drop_duplicates(["city", "date"])
    centred = lag_matrix(new, record) - MATRIX.mean(axis=0)
    intercept = flat(fit.posterior["coef"].sel(coefficient="Intercept"))[:, None]
    expected = intercept + flat(fit.partial_effect_draws("x")) @ centred.T
    result = fit.predict(new.assign(date=days))
    assert result["estimate"].isnull().values.tolist() == [False] * 3 + [True] * 2
    assert_summarises(result.isel(obs=slice(3)), expected[:, :3])
    with pytest.raises(pcgam.DataError, match="tied in newdata"):
        fit.predict(pd.concat([new, new.assign(x=310.0)]))
    with pytest.warns(pcgam.DataWarning, match="No row of newdata has a full history"):
        fit.predict(new[4:])


def test_setting_a_column_sets_it_at_every_lag():
    fit = fitted(f"y ~ {LINE}")
    total = flat(fit.partial_effect_draws("x")).sum(axis=1)
    assert_summarises(fit.contrast({"x": 305}, {"x": 303}, average=True), 2 * total)
    assert_summarises(fit.slope("x", average=True), total, tolerance=1e-5)
    assert_summarises(fit.marginal_means({"x": [305, 304]}, pairs=True).squeeze(), total)
    conditional = fit.conditional_effect("x", at=[303, 304])["estimate"]
    assert_allclose(conditional.diff("x"), total.mean())
    with pytest.warns(pcgam.DataWarning, match="not the effect of changing the series"):
        fit.contrast({"x": USED.x + 1}, {})


def test_a_transform_is_differentiated_at_each_lag_and_other_columns_keep_the_history():
    fit = short_fit(
        "count ~ city + lagged(log(x - 299), 6, time=date, by=city, k=5)", DATA, family="poisson"
    )
    rows = DATA.loc[fit.data.index]
    weights = flat(fit.partial_effect_draws("lagged"))
    expected = weights @ (1 / (lag_matrix(rows, DATA) - 299)).T
    assert_summarises(fit.slope("x", kind="link"), expected, tolerance=1e-3)
    means = fit.marginal_means("city")["estimate"]
    gap = flat(fit.posterior["coef"].sel(coefficient="city[T.b]"))[:, None]
    as_a = flat(fit.predict_draws()) * np.exp(-gap * (rows.city == "b").values)
    assert_allclose(means.sel(city="a"), as_a.mean())


def test_a_surface_has_the_posterior_of_its_four_parts():
    """Given each draw's precisions, the coefficients are normal. The parts are built from the manual."""
    fit = fitted(f"bent ~ {SURFACE}")

    def pieces(values, k):
        grid = open_splines(values, np.linspace(values.min(), values.max(), 10 * k), k)
        lines = np.column_stack([np.ones(k), np.arange(k)])
        curve = np.linalg.pinv(np.diff(np.eye(k), n=2, axis=0))
        curve -= lines @ np.linalg.pinv(grid @ lines) @ grid @ curve
        line = lines[:, 1:] / np.std(grid @ lines[:, 1])
        mean = open_splines(values, values, k).mean(axis=0)
        return np.ones((k, 1)), line - mean @ line, curve - mean @ curve

    def summed(at_lags):
        by_value = open_splines(MATRIX.ravel(), at_lags.ravel(), 5).reshape(*at_lags.shape, 5)
        return np.einsum("ilj,lk->ijk", by_value, open_splines(LAGS, LAGS, 4)).reshape(-1, 20)

    (one, x, curve_x), (all_lags, lag, curve_lag) = pieces(MATRIX.ravel(), 5), pieces(LAGS, 4)
    fixed = np.hstack([np.kron(one, all_lags), np.kron(x, all_lags), np.kron(x, lag)])
    parts = {
        "s(x)": np.kron(curve_x, all_lags),
        "s(x):lag": np.kron(curve_x, lag),
        "x:s(lag)": np.kron(x, curve_lag),
        "s(x):s(lag)": np.kron(curve_x, curve_lag),
    }
    to_basis = np.hstack([fixed, *parts.values()])
    design = summed(MATRIX) @ to_basis
    taus = flat(fit.posterior["tau"].sel(smooth=[f"lagged(s(x))[{name}]" for name in parts]))
    values = np.array([301.0, 303, 307, 310])
    contrast = (summed(np.tile(values[:, None], 7)) - summed(np.full((1, 7), 304.0))) @ to_basis
    means, variances = [], []
    for tau in taus[::4]:
        prior = np.repeat([0, *tau], [3, *(part.shape[1] for part in parts.values())])
        covariance = np.linalg.inv(design.T @ design + np.diag(prior))
        means.append(contrast @ covariance @ design.T @ USED.bent.values)
        variances.append(np.diag(contrast @ covariance @ contrast.T))
    sd = np.sqrt(np.mean(variances, axis=0) + np.var(means, axis=0))
    result = fit.cumulative_effect("x", at=values, reference=304)
    assert np.abs((result["estimate"] - np.mean(means, axis=0)) / sd).max() < 0.1
    assert_allclose(result["sd"], sd, rtol=0.06)
    assert_same(
        fit.contrast({"x": 307}, {"x": 304}, average=True)["estimate"], result["estimate"][2]
    )
    by_lag = fit.partial_effect("x", at={"x": values})["estimate"]
    assert_same(by_lag.sum("lag"), fit.cumulative_effect("x", at=values)["estimate"])


@pytest.mark.parametrize("formula", [f"y ~ {LINE}", f"bent ~ {SURFACE}"])
def test_order_origin_and_saving_change_nothing(formula, tmp_path):
    fit = fitted(formula)
    moved = DATA.sort_index().assign(x=lambda rows: 1.8 * (rows.x - 300))
    again = pcgam.gam(formula, moved, sigma=1.0, seed=2).predict().sel(obs=USED.index)
    assert abs((again["estimate"] - fit.predict()["estimate"]) / again["sd"]).max() < 0.15
    fit.save(tmp_path / "fit.nc")
    loaded = pcgam.load(tmp_path / "fit.nc")
    assert loaded.predict(DATA[:30]).equals(fit.predict(DATA[:30]))
    assert loaded.predict().equals(fit.predict())


def test_cross_validation_keeps_the_history_of_held_out_rows():
    fit = fitted(f"y ~ {LINE}")
    result = fit.cross_validate(5, draws=250)
    assert result.pointwise.count() == len(USED)
    assert abs(result.elpd - fit.loo().elpd_loo) < 4


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("1990-01-01", periods=120, freq="MS"),
        pd.date_range("2021-03-01", periods=120, tz="Europe/Rome"),
        1990 + np.arange(120) / 12,
    ],
)
def test_steps_that_vary_a_little_are_still_steps(times):
    x = RNG.normal(size=120)
    data = pd.DataFrame({"t": times, "x": x, "y": np.roll(x, 30) + RNG.normal(size=120)})
    fit = short_fit("y ~ lagged(x, 40, time=t, k=6)", data.drop(index=100))
    assert fit.data.index.tolist() == list(range(40, 100))
    by_position = np.column_stack([x[40 - lag : 100 - lag] for lag in range(41)])
    expected = (by_position - by_position.mean(axis=0)) @ fit.partial_effect("x")["estimate"].values
    assert_same(fit.predict(kind="terms")["estimate"].sel(term="lagged(x)"), expected)


def test_plots_draw_the_effect_by_lag_and_its_sum():
    fit = fitted(f"y ~ {LINE}")
    by_lag, summed = fit.plot().axes
    assert_allclose(by_lag.lines[0].get_ydata(), fit.partial_effect("x")["estimate"])
    assert_allclose(summed.lines[0].get_ydata(), fit.cumulative_effect("x")["estimate"])
    surface = fitted(f"bent ~ {SURFACE}")
    axes = surface.plot().axes
    assert_allclose(axes[0].lines[0].get_ydata(), surface.cumulative_effect("x")["estimate"])
    at_once = surface.partial_effect("x", at={"lag": [0]})["estimate"].squeeze()
    assert_allclose(axes[3].lines[0].get_ydata(), at_once)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("lagged(x, 6, time=date)", "date is tied.*by="),
        ("lagged(x, 200, time=date, by=city)", "longer than the record"),
        ("lagged(x, 100, time=date, by=city)", "gaps"),
        ("lagged(x, 6)", "never by position"),
        ("lagged(x, time=date)", "longest lag"),
        ("lagged(x, 2.5, time=date, by=city)", "longest lag"),
        ("lagged(x, 1, time=date, by=city)", "order=1"),
        ("lagged(city, 6, time=date, by=city)", "only numbers"),
        ("lagged(y, 6, time=date, by=city)", "explain itself"),
        ("lagged(s(x, shape='increasing'), 6, time=date, by=city)", "plain curve"),
    ],
)
def test_bad_lags(term, message):
    with pytest.raises(ValueError, match=message):
        pcgam.Model(f"y ~ {term}", DATA)


WAVELENGTHS = np.r_[np.arange(400, 500, 2), np.arange(500, 700, 10)]
SPECTRA = 5 + RNG.normal(size=(30, 70)).cumsum(axis=1) / 10
NAMES = [f"nm{each}" for each in WAVELENGTHS]
SAMPLES = pd.DataFrame(SPECTRA, columns=NAMES).assign(
    y=SPECTRA @ np.sin(WAVELENGTHS / 50) + RNG.normal(size=30), kind="a", last=1.0
)


@pytest.mark.parametrize(
    ("arguments", "positions"),
    [
        ("nm400:nm690", WAVELENGTHS),
        ("names", WAVELENGTHS),
        ("nm400:nm498, nm500:nm690, at=squares", WAVELENGTHS**2),
    ],
)
def test_a_signal_with_more_columns_than_rows_has_its_exact_posterior(arguments, positions):
    context = {"names": NAMES, "squares": WAVELENGTHS**2}
    formula = f"y ~ signal({arguments}, k=9, U=6)"
    fit = pcgam.gam(formula, SAMPLES, sigma=1.0, context=context, seed=1)
    by_position = open_splines(positions, positions, 9)
    basis = (SPECTRA - SPECTRA.mean(axis=0)) @ by_position
    exact = one_smooth(SAMPLES.y.values, 1.0, np.ones((30, 1)), basis, penalty(9), U=6)
    assert_same_edf(fit, exact)
    assert_matches(fit.predict(SAMPLES[NAMES[::-1]]), np.insert(basis, 0, 1, axis=1), exact)
    curve = fit.partial_effect("signal", at=positions)
    assert_matches(curve, np.insert(by_position, 0, 0, axis=1), exact)
    assert_allclose(fit.slope("nm500", average=True)["estimate"], curve["estimate"][50], rtol=1e-4)
    assert fit.cross_validate(2, draws=200).pointwise.count() == 30


def test_a_signal_is_saved_and_has_even_positions_without_numbers(tmp_path):
    data = SAMPLES.rename(columns=lambda name: f"{name}a" if name in NAMES else name)
    fit = short_fit("y ~ signal(nm400a:nm690a, k=6)", data)
    assert fit.terms == ["signal(nm400a:nm690a)"]
    assert fit.partial_effect("signal")["position"].values[[0, -1]].tolist() == [1, 70]
    fit.save(tmp_path / "fit.nc")
    assert pcgam.load(tmp_path / "fit.nc").predict(data).equals(fit.predict(data))


def test_the_default_bound_for_events_does_not_depend_on_units():
    events = SAMPLES.assign(y=SAMPLES.y > SAMPLES.y.median())
    bounds = [
        pcgam.Model("y ~ signal(nm400:nm690, k=12)", table, family="bernoulli")
        .edf_prior("signal")
        .U
        for table in (events, events.assign(**{name: 1000 * events[name] for name in NAMES}))
    ]
    assert_allclose(*bounds)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("nm400 ~ signal(nm402:last)", "'kind', with text"),
        ("y ~ signal(nm400:y)", "includes the response"),
        ("y ~ signal(nm690:nm400)", "Swap them"),
        ("y ~ signal(nm400:nm700)", "no column 'nm700'"),
        ("y ~ signal(nm400)", "from 2 to"),
        ("y ~ signal(nm400:nm690, at=c(1, 2))", "position of its own"),
    ],
)
def test_bad_signals(formula, message):
    with pytest.raises(ValueError, match=message):
        pcgam.Model(formula, SAMPLES)


def test_shares_give_the_shape_of_the_curve():
    shares = SPECTRA / SPECTRA.sum(axis=1, keepdims=True)
    y = 300 * shares @ np.sin(WAVELENGTHS / 50)
    data = pd.DataFrame(shares, columns=NAMES).assign(y=y + RNG.normal(0, 0.05, 30))
    fit = pcgam.gam("y ~ signal(nm400:nm690, k=12)", data, seed=1)
    curve = fit.partial_effect("signal", at=WAVELENGTHS)["estimate"]
    assert np.std(curve - 300 * np.sin(WAVELENGTHS / 50)) < 15
    assert "same total" in str(fit.summary().notes)


def test_months_that_cross_a_year_keep_their_order():
    months = ["2020-10", "2020-11", "2020-12", "2021-01", "2021-02"]
    data = SAMPLES.rename(columns=dict(zip(NAMES, months, strict=False)))
    fit = short_fit("y ~ signal(`2020-10`:`2021-02`, k=4)", data)
    assert "from 1 (2020-10) to 5 (2021-02)" in str(fit.summary().notes)
