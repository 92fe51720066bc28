"""Results of the lognormal and sinh-arcsinh families that the twin's cases do not reach."""

import numpy as np
import pytest
from family_definitions import SkewedNormal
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
def test_the_units_and_the_order_of_the_rows_change_nothing(formula, family, shift):
    moved = DATA.assign(positive=1000 * DATA.positive + shift, x=2000 + DATA.x / 10).iloc[::-1]
    plain = pcgam.gam(formula, DATA, family=family, seed=1).predict(NEW)
    other = pcgam.gam(formula, moved, family=family, seed=2).predict(moved.loc[NEW.index])
    difference = (other["estimate"].values - shift) / 1000 - plain["estimate"]
    assert np.all(np.abs(difference) < 0.15 * plain["sd"])
    assert_allclose(other["sd"] / 1000, plain["sd"], rtol=0.12)
