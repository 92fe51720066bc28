"""Predictions without group effects and for unseen groups, against the twin."""

import numpy as np
import pandas as pd
import pytest
from results_twin_cases import fit_and_twin
from results_twin_checks import (
    STANDARD_ERRORS,
    assert_centiles,
    assert_jointly_normal,
    assert_same,
    assert_standard_normal,
)
from results_twin_data import DATA, NEW
from results_twin_families import distribution
from results_twin_terms import flat
from scipy import stats

Q = [0.05, 0.5, 0.9]
# One random effect for each of the 200 draws would miss the median's share by about 0.03.
INTEGRATION_ERROR = 0.01


def unseen(count, **columns):
    """Return one row, once for each of many sites and batches that were not fitted."""
    names = [f"unseen {each}" for each in range(count)]
    rows = pd.concat([NEW.iloc[[5]]] * count, ignore_index=True)
    return rows.assign(site=names, batch=names, **columns)


def drawn_effects(name, column, count=40):
    """Return unseen groups' intercepts and slopes in z, over (draw, group, 2)."""
    fit, twin = fit_and_twin(name)
    rows = pd.concat([unseen(count, z=0.0), unseen(count, z=1.0)], ignore_index=True)
    kept = [label for label in fit.terms if label.startswith(f"re({column}")]
    link = flat(fit.predict_draws(rows, kind="link", new_groups="draw", group_effects=kept))
    at_zero, at_one = np.split(link - twin.link(rows, groups=[]), 2, axis=1)
    return np.stack([at_zero, at_one - at_zero], axis=-1)


@pytest.mark.parametrize(
    ("name", "kept"),
    [
        ("groups", []),
        ("groups", ["re(site)"]),
        ("groups", ["re(batch, by=z)"]),
        ("two bars", []),
        ("two bars", ["re(batch)", "re(batch, by=z)"]),
        ("counts in groups", []),
        ("sigma formula", []),
    ],
)
def test_only_the_group_effects_asked_for_are_kept(name, kept):
    fit, twin = fit_and_twin(name)
    assert_same(flat(fit.predict_draws(NEW, group_effects=kept or False)), twin.mean(NEW, kept))
    centiles = fit.predict_quantiles(NEW, Q, group_effects=kept or False)
    assert_centiles(centiles, Q, twin.observation(NEW, kept))


def test_the_two_bars_have_opposite_correlations():
    """Otherwise the next test could not tell one bar's from the other's."""
    _, twin = fit_and_twin("two bars")
    by_site, by_batch = flat(twin.posterior["group_cor"]).mean(axis=0)
    assert by_site > 0.5
    assert by_batch < -0.5


@pytest.mark.parametrize("column", ["site", "batch"])
def test_an_unseen_group_has_the_covariance_of_its_own_bar(column):
    _, twin = fit_and_twin("two bars")
    covariances = twin.group_covariance([f"re({column})", f"re({column}, by=z)"])
    assert_jointly_normal(drawn_effects("two bars", column), covariances)


def test_independent_effects_of_unseen_groups():
    _, twin = fit_and_twin("groups")
    intercepts = drawn_effects("groups", "site")[..., 0]
    slopes = drawn_effects("groups", "batch")[..., 1]
    covariances = twin.group_covariance(["re(site)", "re(batch, by=z)"])
    assert_jointly_normal(np.stack([intercepts, slopes], axis=-1), covariances)


def test_unseen_groups_are_independent_of_each_other():
    _, twin = fit_and_twin("groups")
    sd = np.sqrt(twin.group_covariance(["re(site)"])[:, 0])
    scores = drawn_effects("groups", "site")[..., 0] / sd
    products = scores[:, 1:] * scores[:, :-1]
    assert abs(products.mean()) < STANDARD_ERRORS / np.sqrt(products.size)


def test_an_unseen_group_in_the_formula_for_sigma():
    fit, twin = fit_and_twin("sigma formula")
    rows = unseen(40)
    sigma = flat(fit.predict_draws(rows, parameter="sigma", new_groups="draw"))
    effects = np.log(sigma / twin.parameters(rows, groups=[])["sigma"])
    assert_standard_normal(effects / np.sqrt(twin.group_covariance(["sigma: re(batch)"])[:, 0]))


def test_fitted_groups_keep_their_effects_beside_unseen_ones():
    fit, twin = fit_and_twin("two bars")
    rows = pd.concat([unseen(3), NEW])
    assert_same(flat(fit.predict_draws(rows, new_groups="draw"))[:, 3:], twin.mean(NEW))


def test_centiles_of_an_unseen_group_add_both_bars_to_the_noise():
    fit, twin = fit_and_twin("two bars")
    rows = unseen(4, z=[-2.0, -0.5, 0.5, 2.0])
    variance = twin.observation(rows, groups=[]).var()
    for column in ("site", "batch"):
        covariances = twin.group_covariance([f"re({column})", f"re({column}, by=z)"])
        for row, z in enumerate(rows["z"]):
            variance[:, row] += covariances @ [1, z] @ [1, z]
    expected = distribution("gaussian", twin.mean(rows, groups=[]), {"sigma": np.sqrt(variance)})
    centiles = fit.predict_quantiles(rows, Q, new_groups="draw")
    assert_centiles(centiles, Q, expected, INTEGRATION_ERROR)


def test_centiles_of_counts_integrate_an_unseen_group_out():
    fit, twin = fit_and_twin("counts in groups")
    rows = unseen(4, x=[1.5, 3.0, 4.5, 6.0])
    sd = np.sqrt(twin.group_covariance(["re(site)"])[:, 0])
    scores = stats.norm.ppf((np.arange(200) + 0.5) / 200)
    links = np.concatenate([twin.link(rows, groups=[]) + score * sd for score in scores])
    centiles = fit.predict_quantiles(rows, Q, new_groups="draw")
    assert_centiles(centiles, Q, twin.distribution(rows, links, {}), INTEGRATION_ERROR)


@pytest.mark.parametrize("name", ["groups", "two bars", "counts in groups", "sigma formula"])
def test_centiles_of_an_unseen_group_do_not_depend_on_its_name(name):
    fit, _ = fit_and_twin(name)
    first, *others = fit.predict_quantiles(unseen(3), Q, new_groups="draw").to_numpy()
    for centiles in others:
        assert_same(centiles, first, 1e-6)


def test_an_unseen_groups_curve_has_the_sds_of_its_three_parts():
    fit, _ = fit_and_twin("random curves")
    x = DATA["x"].to_numpy()
    rows = pd.concat([DATA.assign(site=f"unseen {each}") for each in range(15)], ignore_index=True)
    drawn = fit.predict_draws(rows, new_groups="draw")
    curves = flat(drawn - fit.predict_draws(rows, group_effects=False)).reshape(-1, 15, len(x))
    centred = x - x.mean()
    heights = curves.mean(axis=-1)
    slopes = curves @ centred / (centred @ centred)
    rest = curves - heights[..., None] - slopes[..., None] * centred
    height_sd, slope_sd, rest_sd = flat(fit.posterior["group_sd"]).T[..., None]
    assert_standard_normal(heights / height_sd)
    assert_standard_normal(slopes / slope_sd)
    squares = np.mean(rest**2, axis=-1) / rest_sd**2
    assert abs(squares.mean() - 1) < STANDARD_ERRORS * stats.sem(squares, axis=None)
