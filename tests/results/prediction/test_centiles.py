"""Centiles against roots of cdfs that are written out with SciPy, on simulated data."""

import itertools

import numpy as np
import pandas as pd
import pytest
from fit_cases import short_fit
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

from pcgam.families import FAMILIES
from pcgam.families.observations import Observations
from pcgam.results.prediction.mixture import Mixture

SHARES = [1e-4, 0.03, 0.5, 0.97, 1 - 1e-4]
RNG = np.random.default_rng(5)
GROUP = np.repeat(np.arange(30), 8)
X = RNG.random(240)
EFFECT = RNG.normal(0, 1, 30)[GROUP]
DATA = pd.DataFrame({"x": X, "g": GROUP, "w": RNG.uniform(200, 600, 240)})
DATA["heavy"] = X + 0.2 * RNG.standard_t(1.3, 240)
DATA["grouped"] = X + EFFECT + RNG.normal(0, 0.2, 240)
DATA["sloped"] = DATA.grouped + (EFFECT + RNG.normal(0, 1, 30)[GROUP]) * X
DATA["skewed"] = RNG.gamma(0.15, np.exp(X))
DATA["share"] = RNG.beta(0.25, 0.25, 240).clip(1e-12, 1 - 1e-12)
DATA["count"] = RNG.poisson(np.exp(3 + EFFECT))


def draws(fit, name):
    return fit.posterior[name].values.reshape(200, -1).squeeze()


def root(cdf, share, low=-1e7, high=1e7):
    return optimize.brentq(lambda y: cdf(y) - share, low, high, xtol=1e-12)


def test_heavy_tails_converge_in_every_row():
    fit = short_fit("heavy ~ x", DATA, family="student_t")
    new = {"x": np.linspace(0, 1, 15)}
    found = fit.predict_quantiles(new, SHARES).values
    means = fit.predict_draws(new).values.reshape(200, -1)
    for mean, row in zip(means.T, found, strict=True):
        cdf = stats.t.cdf(row[:, None], draws(fit, "nu"), mean, draws(fit, "sigma")).mean(axis=1)
        assert_allclose(special.ndtri(cdf), special.ndtri(SHARES), atol=1e-6)


def test_a_gammas_low_centiles_keep_their_digits():
    fit = short_fit("skewed ~ x", DATA, family="gamma")
    found = fit.predict_quantiles({"x": [0.5]}, SHARES).values[0]
    shape = draws(fit, "shape")
    scale = fit.predict_draws({"x": [0.5]}).values.ravel() / shape
    assert 0 < found[0] < 1e-20
    assert_allclose(stats.gamma.cdf(found[:, None], shape, scale=scale).mean(axis=1), SHARES, 1e-5)


def test_a_betas_centiles_are_proportions():
    fit = short_fit("share ~ x", DATA, family="beta")
    found = fit.predict_quantiles({"x": [0.5]}, SHARES).values[0]
    mean = fit.predict_draws({"x": [0.5]}).values.ravel()
    shape = draws(fit, "shape")
    cdf = stats.beta.cdf(found[:, None], mean * shape, (1 - mean) * shape).mean(axis=1)
    assert found[0] > 0 and found[-1] <= 1
    assert_allclose(cdf[:-1], SHARES[:-1], 1e-5)


def test_a_new_group_is_integrated_out_whatever_its_name():
    fit = short_fit("sloped ~ x + (x | g)", DATA)
    new = {"x": [2.0, 2.0], "g": [100, 101]}
    found = fit.predict_quantiles(new, SHARES, new_groups="draw").values
    sd_intercept, sd_slope = draws(fit, "group_sd").T
    covariance = draws(fit, "group_cor") * sd_intercept * sd_slope
    sd = np.sqrt(sd_intercept**2 + 4 * covariance + 4 * sd_slope**2 + draws(fit, "sigma") ** 2)
    mean = draws(fit, "coef") @ [1, 2]
    exact = [root(lambda y: stats.norm.cdf(y, mean, sd).mean(), share) for share in SHARES]
    assert_allclose(found, [exact, exact], atol=1e-5)


def test_a_new_group_of_counts_is_integrated_out_far_into_the_tails():
    fit = short_fit("count ~ (1 | g)", DATA, family="poisson")
    shares = [0.01, 0.5, 0.99, 0.9999]
    found = fit.predict_quantiles({"g": [100, 101]}, shares, new_groups="draw").values
    standard = np.linspace(-7, 7, 1401)[:, None]
    means = np.exp(draws(fit, "coef") + standard * draws(fit, "group_sd"))
    weights = special.softmax(-(standard[:, 0] ** 2) / 2)
    assert_allclose(found[0], found[1])
    for count, share in zip(found[0], shares, strict=True):
        below, at = (weights @ special.pdtr(y, means).mean(axis=1) for y in (count - 1, count))
        assert special.ndtri(below) - 0.06 < special.ndtri(share) < special.ndtri(at) + 0.06


def test_a_new_group_in_the_formula_for_sigma_widens_the_tails():
    data = DATA.assign(y=EFFECT + np.exp(EFFECT[::-1]) * RNG.normal(size=240))
    fit = short_fit(["y ~ (1 | g)", "sigma ~ (1 | g)"], data)
    found = fit.predict_quantiles({"g": [100]}, [0.99], new_groups="draw").item()
    standard = special.ndtri((np.arange(400) + 0.5) / 400)[:, None]
    centre, log_sigma = draws(fit, "coef").T
    of_mean, of_sigma = draws(fit, "group_sd").T
    sd = np.hypot(of_mean, np.exp(log_sigma + standard * of_sigma))
    assert stats.norm.cdf(found, centre, sd).mean() == pytest.approx(0.99, abs=5e-4)


@pytest.mark.parametrize("weights", ["w", DATA.w.values])
def test_curves_are_for_the_median_weight_and_say_so(weights):
    fit = short_fit("grouped ~ x", DATA, weights=weights)
    found = fit.conditional_quantiles("x", at=[0.5], q=0.9)
    mean = draws(fit, "coef") @ [1, 0.5]
    sd = draws(fit, "sigma") / np.sqrt(DATA.w.median())
    assert stats.norm.cdf(found.item(), mean, sd).mean() == pytest.approx(0.9)
    assert f"= {DATA.w.median():.4g}" in found.attrs["given"] and "weight" in found.attrs["given"]


def test_a_weight_can_be_given():
    fit = short_fit("grouped ~ x", DATA, weights="w")
    found = fit.conditional_quantiles("x", at=[0.5], q=0.9, given={"w": 7})
    assert found.item() == pytest.approx(fit.predict_quantiles({"x": [0.5], "w": [7]}, 0.9).item())


@pytest.mark.parametrize("groups", ["(1 | g)", "(x | g)", "(s(x, k=5) | g)"])
def test_between_groups_means_a_new_group(groups):
    fit = short_fit(f"sloped ~ s(x, k=5) + {groups}", DATA)
    curves = fit.conditional_quantiles("s(x)", at=[0.9], q=[0.1, 0.9], between_groups=True)
    simulated = fit.predict_draws(
        {"x": 0.9, "g": 100 + np.arange(50)}, kind="observation", new_groups="draw"
    )
    shares = [float((simulated < centile).mean()) for centile in curves.values[0]]
    assert shares == pytest.approx([0.1, 0.9], abs=4 * np.sqrt(0.09 / simulated.size))
    assert curves.attrs["given"] == "a new g"


def share_between_curves(ax):
    x, y = ax.collections[0].get_offsets().T
    low, high = (np.interp(x, *line.get_xydata().T) for line in (ax.lines[0], ax.lines[-1]))
    return np.mean((low <= y) & (y <= high))


def test_drawn_centiles_hold_their_share_of_grouped_points():
    fit = short_fit("grouped ~ s(x, k=5) + (1 | g)", DATA)
    assert share_between_curves(fit.plot_quantiles().axes[0]) > 0.88
    within = fit.plot_quantiles(between_groups=False)
    share = share_between_curves(within.axes[0])
    assert share < 0.5 and f"only {share:.0%} lie" in within.get_supxlabel().replace("\n", " ")


def test_the_labels_of_close_centiles_are_apart_and_in_order():
    data = DATA.assign(y=np.exp(RNG.normal(6 - 6 * X, 0.5)))
    figure = short_fit("log(y) ~ x", data).plot_quantiles()
    figure.canvas.draw()
    boxes = [text.get_window_extent() for text in figure.axes[0].texts]
    assert len(boxes) == 5
    assert all(upper.y0 >= lower.y1 - 0.5 for lower, upper in itertools.pairwise(boxes))


def test_a_row_s_weight_narrows_its_noise_but_not_its_new_group():
    rng = np.random.default_rng(5)
    g, w = np.repeat(np.arange(30), 6), rng.uniform(1, 9, 180)
    y = rng.normal(size=30)[g] + rng.normal(size=180) / np.sqrt(w)
    fit = short_fit("y ~ (1 | g)", {"y": y, "g": g, "w": w}, weights="w")

    found = fit.predict_quantiles({"g": [99], "w": [9.0]}, q=[0.1, 0.9], new_groups="draw")

    mean, sigma, between = (fit.posterior[n].values.ravel() for n in ("coef", "sigma", "group_sd"))
    sd = np.sqrt(sigma**2 / 9 + between**2)
    shares = [stats.norm.cdf(centile, mean, sd).mean() for centile in found.values[0]]
    assert_allclose(shares, [0.1, 0.9], atol=0.01)


def test_centiles_when_the_draws_of_sigma_span_many_orders_of_magnitude():
    sds = np.logspace(-100, 200, 40)[:, None]
    mixture = Mixture(
        family=FAMILIES["gaussian"]("gaussian", link="identity"),
        obs=Observations(y=np.zeros(1)),
        eta=np.zeros((40, 1)),
        parameters={"sigma": sds},
        weights=np.full(40, 1 / 40),
    )
    shares = np.array([0.03, 0.2, 0.4, 0.6, 0.97])
    centiles = mixture.centiles(shares)
    assert_allclose(special.ndtr(centiles / sds).mean(axis=0), shares, rtol=1e-5)
