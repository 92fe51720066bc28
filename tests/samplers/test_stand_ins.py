"""Gaussian rows so precise that a group effect may take a curve's place, against quadrature.

The tables are simulated. Each year has two rows, so the years' means and the scatter about them are
all that the likelihood reads.
"""

import numpy as np
import pytest
import twin
from scipy import special

import pcgam

N_YEARS = 120
U = 16
FORMULA = f"y ~ s(year, k=30, U={U}) + (1 | year)"


def simulated(precision):
    rng = np.random.default_rng(0)
    year = np.arange(N_YEARS, dtype=float)
    level = 0.5 * np.cos(year * 4 * np.pi / N_YEARS) + rng.normal(0, 0.1, N_YEARS)
    y = np.repeat(level, 2) + rng.normal(0, precision**-0.5, 2 * N_YEARS)
    return {"year": np.repeat(year, 2), "y": y}


def exact_log_sds(table, sigma=None, group_bound=None):
    """Return a grid of the curve's log sd and the groups', and the posterior mass at each point."""
    pairs = table["y"].reshape(N_YEARS, 2)
    scatter = ((pairs - pairs.mean(axis=1, keepdims=True)) ** 2).sum()
    curve = twin.pspline(table["year"][::2], 30, weights=2.0)
    contrasts = np.linalg.svd(curve.base)[0][:, 2:]
    values, vectors = np.linalg.eigh(contrasts.T @ curve.Z @ curve.Z.T @ contrasts)
    squares = (pairs.mean(axis=1) @ contrasts @ vectors) ** 2

    curve_log_sds, group_log_sds = np.meshgrid(np.linspace(-22, 0, 441), np.linspace(-3, 0, 151))
    curve_log_sds = curve_log_sds.ravel()
    group_log_sds = group_log_sds.ravel()
    signal = (
        np.exp(2 * curve_log_sds)[:, None] * values.clip(0) + np.exp(2 * group_log_sds)[:, None]
    )
    curve_prior = twin.exponential(curve.rate(U))
    group_prior = twin.exponential(np.log(100) / (group_bound or 3 * table["y"].std(ddof=1)))
    sigmas = [sigma] if sigma else np.sqrt(scatter / N_YEARS) * np.exp(np.linspace(-0.4, 0.7, 34))
    log_mass = []
    for noise_sd in sigmas:
        variances = signal + noise_sd**2 / 2
        of_means = -(np.log(variances) + squares / variances).sum(axis=1) / 2
        of_scatter = -N_YEARS * np.log(noise_sd) - scatter / noise_sd**2 / 2
        priors = curve_prior(curve_log_sds - np.log(noise_sd)) + group_prior(group_log_sds)
        log_mass.append(of_means + of_scatter + priors)
    mass = special.softmax(special.logsumexp(log_mass, axis=0))
    return np.column_stack([curve_log_sds, group_log_sds]), mass


def assert_log_sds_are_exact(precision, sigma=None):
    table = simulated(precision)
    fit = pcgam.gam(FORMULA, table, sigma=sigma, seed=1)
    log_sds = -np.log(fit.posterior["tau"].values) / 2
    points, mass = exact_log_sds(table, sigma)
    twin.assert_agrees(log_sds, *twin.moments(points, mass), precision=0.05)
    return mass[points[:, 1] > np.log(0.2)].sum()


@pytest.mark.parametrize("precision", [1e4, 1e6])
def test_the_curve_is_kept_while_its_mode_is_the_heavier(precision):
    share_given_up = assert_log_sds_are_exact(precision)
    assert share_given_up < 0.001


@pytest.mark.parametrize("precision", [3e6, 1e10])
def test_the_groups_take_the_curves_place_once_that_is_the_heavier_mode(precision):
    share_given_up = assert_log_sds_are_exact(precision)
    assert share_given_up > 0.999


def test_the_same_holds_with_a_known_noise_sd():
    share_given_up = assert_log_sds_are_exact(1e7, sigma=1e7**-0.5)
    assert share_given_up > 0.999


def test_responses_that_are_sampled_together_each_find_their_mode():
    tables = [simulated(1e8), simulated(2e8)]
    formula = f"y ~ s(year, k=30, U={U}) + re(year, prior=pc_sd(1, 0.01))"
    model = pcgam.Model(formula, tables[0])
    fits = model.fit_many(np.array([table["y"] for table in tables]), seed=1)
    for table, fit in zip(tables, fits, strict=True):
        log_sds = -np.log(fit.posterior["tau"].values) / 2
        exact = twin.moments(*exact_log_sds(table, group_bound=1))
        twin.assert_agrees(log_sds, *exact, precision=0.05)


@pytest.mark.slow
def test_two_modes_of_like_mass_each_get_their_share():
    share_given_up = assert_log_sds_are_exact(1.4e6)
    assert 0.2 < share_given_up < 0.8
