"""Averages by group, pairs and the mean in the response's units, against the twin."""

import itertools
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from fit_cases import short_fit
from results_twin_cases import CASES, fit_and_twin
from results_twin_checks import assert_same, assert_summarises
from results_twin_data import DATA, NEW
from scipy import integrate, stats

import pcgam

pytestmark = pytest.mark.filterwarnings("ignore:(?s).*population:pcgam.DataWarning")

ROWS = NEW.assign(year=np.resize([2003, 2001, 2002, 2003, 2003], len(NEW)))
A = {"x": 2.0}
B = {"x": 2.3}


def by_group(draws, labels):
    return pd.DataFrame(draws.T).groupby(np.asarray(labels)).mean().to_numpy().T


@pytest.mark.parametrize("name", CASES)
def test_averages_by_a_column_outside_the_model(name):
    fit, twin = fit_and_twin(name)
    result = fit.predict(ROWS, by="year")
    assert result["year"].values.tolist() == [2001, 2002, 2003]
    assert result["n_rows"].values.tolist() == [5, 5, 14]
    assert_summarises(result, by_group(twin.mean(ROWS), ROWS.year))
    on_the_link = fit.predict(ROWS, by="year", kind="link", point="median")
    assert_summarises(on_the_link, by_group(twin.link(ROWS), ROWS.year), point="median")
    assert_summarises(fit.predict(ROWS, average=True), twin.mean(ROWS).mean(axis=1))


@pytest.mark.parametrize("name", ["groups", "counts in groups", "serial by"])
def test_contrasts_and_slopes_by_group_over_several_chunks(name):
    fit, twin = fit_and_twin(name)
    a = twin.mean(ROWS.assign(**A))
    b = twin.mean(ROWS.assign(**B))
    rise = twin.mean(ROWS.assign(x=ROWS.x + 1e-5)) - twin.mean(ROWS.assign(x=ROWS.x - 1e-5))
    with patch("pcgam.results.prediction.draws.chunk_rows", lambda _: 5):
        assert_summarises(fit.contrast(A, B, ROWS, by="year"), by_group(a - b, ROWS.year))
        slopes = fit.slope("x", ROWS, by="year")
    assert_summarises(slopes, by_group(rise / 2e-5, ROWS.year), tolerance=1e-5)


def test_ratios_by_group():
    fit, twin = fit_and_twin("counts in groups")
    a = twin.mean(ROWS.assign(x=ROWS.x + 0.05))
    b = twin.mean(ROWS)
    moved = {"x": ROWS.x + 0.05}
    of_means = fit.contrast(moved, {}, ROWS, by="year", ratio=True, average="first")
    assert_summarises(of_means, by_group(a, ROWS.year) / by_group(b, ROWS.year))
    of_rows = fit.contrast(moved, {}, ROWS, by="year", ratio=True)
    assert_summarises(of_rows, by_group(a / b, ROWS.year))


def test_two_columns_leave_empty_cells_missing():
    fit, twin = fit_and_twin("poisson")
    rows = ROWS[(ROWS.year != 2001) | (ROWS.g != "b")]
    result = fit.predict(rows, by=["g", "year"])
    assert result["estimate"].dims == ("g", "year")
    expected = pd.Series(twin.mean(rows).mean(axis=0), rows.index).groupby([rows.g, rows.year])
    np.testing.assert_allclose(result["estimate"], expected.mean().unstack())
    assert_same(result["n_rows"], expected.size().unstack(fill_value=0))
    assert result["estimate"].sel(g="b", year=2001).isnull()

    pairs = fit.predict(rows, by=["g", "year"], pairs="year")
    assert pairs["estimate"].dims == ("pair", "g")
    gaps = result["estimate"].sel(year=2001) - result["estimate"].sel(year=2003)
    np.testing.assert_allclose(pairs["estimate"].sel(pair="2001 - 2003"), gaps)


@pytest.mark.parametrize("ratio", [False, True])
def test_all_pairs_of_averages(ratio):
    fit, twin = fit_and_twin("gamma")
    means = by_group(twin.mean(ROWS), ROWS.year)
    compare = np.divide if ratio else np.subtract
    changes = np.column_stack([compare(a, b) for a, b in itertools.combinations(means.T, 2)])
    result = fit.predict(ROWS, by="year", pairs=True, ratio=ratio)
    assert_summarises(result, changes)
    assert_same(result["p_positive"], np.mean(changes > float(ratio), axis=0))
    assert result["pair"].values[1] == ("2001 / 2003" if ratio else "2001 - 2003")
    assert result["b"].values.tolist() == ["2002", "2003", "2003"]


@pytest.mark.parametrize("name", ["serial by", "poisson"])
def test_averages_of_new_observations_follow_their_rows(name):
    fit, _ = fit_and_twin(name)
    draws = fit.predict_draws(ROWS, kind="observation")
    expected = by_group(draws.values.reshape(-1, len(ROWS)), ROWS.year)
    assert_summarises(fit.predict(ROWS, kind="observation", by="year"), expected)
    averaged = fit.predict_draws(ROWS, kind="observation", by="year")
    assert_same(averaged.values.reshape(-1, 3), expected)


def test_groups_of_the_fitted_rows_skip_those_that_were_dropped(tmp_path):
    data = DATA.assign(year=np.resize([2001.0, 2002.0, 2003.0], len(DATA)))
    data.loc[data.index[[3, 40]], "x"] = np.nan
    with pytest.warns(pcgam.DataWarning, match="Dropped 2"):
        fit = short_fit("y ~ x", data)
    kept = data.dropna(subset="x")
    expected = fit.predict()["estimate"].to_series().groupby(kept.year).mean()
    for by in ("year", data["year"], kept["year"].to_numpy(), kept["year"].tolist()):
        assert_same(fit.predict(by=by)["estimate"], expected)
    fit.save(tmp_path / "fit.nc")
    with pytest.raises(pcgam.DataError, match=r"by=data\['year'\]"):
        pcgam.load(tmp_path / "fit.nc").predict(by="year")


def test_rows_without_a_group_are_left_out_with_a_warning():
    fit, twin = fit_and_twin("gaussian")
    order = pd.Categorical(np.resize(["wet", "dry", None], len(NEW)), ["wet", "unused", "dry"])
    with pytest.warns(pcgam.DataWarning, match="leaves out 8 rows.*'season'"):
        result = fit.predict(NEW.assign(season=order), by="season")
    assert result["season"].values.tolist() == ["wet", "dry"]
    assert_same(result["estimate"][1], twin.mean(NEW.iloc[1::3]).mean())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "yeer"}, "no column of newdata.*year"),
        ({"by": True}, "a column's name"),
        ({"by": np.arange(3)}, "one value for each row"),
        ({"average": "year"}, "by="),
        ({"pairs": True}, "by="),
        ({"by": "year", "pairs": "g"}, "name some of 'year'"),
        ({"by": "year", "ratio": True}, "pairs=True"),
        ({"original_scale": "average"}, "'median' or 'mean'"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(ValueError, match=message):
        fit_and_twin("gaussian")[0].predict(ROWS, **options)


def test_a_prediction_carries_the_columns_of_its_rows(tmp_path):
    fit, _ = fit_and_twin("serial")
    rows = ROWS[["x", "g", "time", "year"]].assign(
        sd=1.5,
        when=pd.date_range("2020-03-01", periods=len(ROWS), tz="Asia/Tokyo"),
        remark=[None, "late"] * 12,
        lists=[[1]] * len(ROWS),
        **{"mg/L": 2.0},
    )
    result = fit.predict(rows, kind="observation")
    frame = result.to_dataframe()
    assert frame["year"].equals(rows["year"])
    assert frame["g"].tolist() == rows["g"].tolist()
    assert frame["when"].iloc[0] == pd.Timestamp("2020-03-01")
    assert frame["remark"].tolist()[:2] == ["", "late"]
    assert (frame["sd_"] == 1.5).all()
    assert_same(result.groupby("year").mean()["sd"], frame.groupby("year")["sd"].mean())
    result.to_netcdf(tmp_path / "result.nc", engine="h5netcdf")
    assert_same(xr.load_dataset(tmp_path / "result.nc", engine="h5netcdf")["mg_L"], rows["mg/L"])

    assert_same(fit.predict()["x"], DATA["x"])
    for other in (fit.predict_draws(rows), fit.predict_quantiles(rows), fit.slope("x", rows)):
        assert_same(other["year"], rows["year"])
    assert "x" not in fit.contrast(A, B, rows).coords


def test_the_mean_of_a_lognormal_response():
    fit, twin = fit_and_twin("log")
    means = np.exp(twin.link(ROWS) + twin.observation(ROWS).var() / 2)
    result = fit.predict(ROWS, original_scale="mean")
    assert_summarises(result, means)
    assert result.attrs["original_scale"] == "mean"
    assert fit.predict(ROWS, original_scale=True).attrs["original_scale"] == "median"
    assert_summarises(
        fit.predict(ROWS, original_scale="mean", by="year"), by_group(means, ROWS.year)
    )


def test_the_mean_under_weights_and_a_falling_logarithm():
    fit, twin = fit_and_twin("falling")

    def means(rows):
        sd = np.log(10) / 2 * np.sqrt(twin.observation(rows).var())
        return stats.lognorm.mean(sd, scale=10 ** ((3 - twin.link(rows)) / 2))

    assert_summarises(fit.predict(NEW, original_scale="mean"), means(NEW))
    assert_summarises(fit.predict(original_scale="mean"), means(DATA))
    change = fit.contrast(A, B, NEW, original_scale="mean")
    assert_summarises(change, means(NEW.assign(**A)) - means(NEW.assign(**B)))


def test_the_mean_under_a_root_with_a_formula_for_sigma():
    fit = short_fit(["sqrt(positive) ~ x", "sigma ~ z"], DATA)
    centre = fit.predict_draws(NEW[:3]).values[0, 0]
    sigma = fit.predict_draws(NEW[:3], parameter="sigma").values[0, 0]
    expected = [
        integrate.quad(lambda v, m=m, s=s: v**2 * stats.norm.pdf(v, m, s), 0, np.inf)[0]
        for m, s in zip(centre, sigma, strict=True)
    ]
    assert_same(fit.predict_draws(NEW[:3], original_scale="mean")[0, 0], expected, tolerance=2e-4)


def test_the_mean_includes_a_latent_process():
    fit = short_fit("log(positive) ~ x + ar1(time, latent=TRUE)", DATA)
    posterior = fit.posterior
    variance = posterior["sigma"] ** 2 + posterior["latent_sd"].squeeze("latent") ** 2
    expected = np.exp(fit.predict_draws(NEW) + variance / 2)
    assert_same(fit.predict_draws(NEW, original_scale="mean"), expected)


@pytest.mark.parametrize("name", ["gaussian", "student_t", "rescaled gamma", "poisson"])
def test_without_a_curved_transform_the_mean_is_the_usual_one(name):
    fit, _ = fit_and_twin(name)
    rows = NEW.drop(columns="weight")
    expected = fit.predict(rows, original_scale=True)
    xr.testing.assert_identical(fit.predict(rows, original_scale="mean"), expected)


def test_a_mean_that_does_not_exist_is_refused():
    with pytest.raises(pcgam.FormulaError, match="no mean"):
        fit_and_twin("inverse root")[0].predict(original_scale="mean")
    heavy = short_fit("log(positive) ~ x", DATA, family="student_t")
    with pytest.raises(pcgam.FormulaError, match="student_t"):
        heavy.predict(original_scale="mean")
