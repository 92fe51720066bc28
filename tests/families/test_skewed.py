"""Results of the lognormal and sinh-arcsinh families that the twin's cases do not reach."""

import numpy as np
import pytest
from extra_distributions import SkewedNormal
from fit_cases import DATA, short_fit
from numpy.testing import assert_allclose
from results_twin_checks import assert_summarises
from results_twin_terms import flat

import pcgam

NEW = DATA.head(4)


def test_the_lognormal_is_a_gaussian_model_of_the_logarithm():
    options = {"weights": "exposure", "seed": 1}
    lognormal = pcgam.gam("positive ~ s(x, k=8)", DATA, family="lognormal", **options)
    of_logs = pcgam.gam("log(positive) ~ s(x, k=8)", DATA, **options)
    expected = of_logs.predict(NEW, original_scale="mean")
    found = lognormal.predict(NEW)
    assert np.all(np.abs(found["estimate"] - expected["estimate"]) < 0.15 * expected["sd"])
    edf = of_logs.posterior["edf"]
    assert abs(lognormal.posterior["edf"].mean() - edf.mean()) < 0.15 * edf.std()
    assert abs(pcgam.compare({"a": lognormal, "b": of_logs})["elpd_diff"].iloc[1]) < 0.3


def test_undoing_a_transform_of_skewed_noise_gives_its_median():
    fit = short_fit("sqrt(positive) ~ x", DATA, family="sinh_arcsinh", weights="exposure")
    own = {name: flat(fit.posterior[name])[:, None] for name in ("sigma", "skew", "tail")}
    assert own["skew"].mean() > 0.1
    scale = own["sigma"] / np.sqrt(NEW.exposure.to_numpy())
    noise = SkewedNormal(flat(fit.predict_draws(NEW, kind="link")), scale, own["skew"], own["tail"])
    assert_summarises(fit.predict(NEW), noise.mean())
    undone = fit.predict(NEW, original_scale=True)
    assert_summarises(undone, noise.ppf(0.5) ** 2)
    assert undone.attrs["original_scale"] == "median"
    with pytest.raises(pcgam.FormulaError, match="original_scale=True for the median"):
        fit.predict(NEW, original_scale="mean")


@pytest.mark.parametrize(
    ("formula", "family", "shift"),
    [
        (["positive ~ s(x, k=6)", "skew ~ z"], "sinh_arcsinh", 5e4),
        ("positive ~ s(x, k=6)", "lognormal", 0),
        ("positive * flag ~ s(x, k=6)", "hurdle_gamma", 0),
        ("positive * flag ~ s(x, k=6)", "hurdle_lognormal", 0),
    ],
)
@pytest.mark.slow
def test_the_units_and_the_order_of_the_rows_change_nothing(formula, family, shift):
    moved = DATA.assign(positive=1000 * DATA.positive + shift, x=2000 + DATA.x / 10).iloc[::-1]
    plain = pcgam.gam(formula, DATA, family=family, seed=1).predict(NEW)
    other = pcgam.gam(formula, moved, family=family, seed=2).predict(moved.loc[NEW.index])
    difference = (other["estimate"].values - shift) / 1000 - plain["estimate"]
    assert np.all(np.abs(difference) < 0.15 * plain["sd"])
    assert_allclose(other["sd"] / 1000, plain["sd"], rtol=0.12)


def notes_of(formula, data, **options):
    return " ".join(short_fit(formula, data, **options).summary().notes)


def test_ratings_with_a_ceiling_are_led_to_the_ordinal_family():
    rng = np.random.default_rng(0)
    x = rng.uniform(size=300)
    data = {"x": x, "y": np.clip(np.round(3.7 + x + rng.normal(size=300)), 1, 5)}
    notes = notes_of("y ~ x", data)
    assert "family='ordinal'" in notes
    assert "sinh_arcsinh" not in notes
    with pytest.raises(pcgam.DataError, match=f"exactly 5 in {np.sum(data['y'] == 5)} of its 300"):
        pcgam.Model("y ~ x", data, family="sinh_arcsinh")


def test_a_ceiling_is_noted_and_its_advice_recovers_the_slope():
    rng = np.random.default_rng(0)
    x = rng.uniform(size=600)
    data = {"x": x, "y": np.minimum(85 + 20 * x + rng.normal(0, 10, 600), 100)}
    advised = "censored(y, right=y >= 100)"
    assert advised in notes_of("y ~ x", data)
    for family in ("gaussian", "sinh_arcsinh"):
        slope = short_fit(f"{advised} ~ x", data, family=family).summary().fixed.loc["x"]
        assert abs(slope["estimate"] - 20) < 3 * slope["sd"]


def test_rounded_measurements_are_not_refused():
    rng = np.random.default_rng(0)
    x = rng.uniform(size=400)
    data = {"x": x, "y": np.round(2 * x + rng.normal(0, 1.3, 400))}
    fit = short_fit("y ~ x", data, family="sinh_arcsinh")
    assert 1.1 < fit.posterior["sigma"].mean() < 1.6
