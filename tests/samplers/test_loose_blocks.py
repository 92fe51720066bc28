"""Crossed groups are left unrotated, and their coordinates are still nearly standard normal."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, sparse

import pcgam
from pcgam.assembly.running import fitting
from pcgam.assembly.running.as_arrays import posterior_of
from pcgam.samplers.draws import Draws
from pcgam.samplers.hamiltonian.references import at_mode
from pcgam.samplers.modes import extreme_starts, find_modes
from pcgam.samplers.weak_ties import ties_of

LEVELS = 420
FORMULA = "y ~ x + (1 | a) + (1 | b)"


def crossed_precision(rng, size, n_rows):
    """Return the precision of one factor's effects, with the other's integrated out."""
    counts = np.zeros((size, size))
    np.add.at(counts, tuple(rng.integers(size, size=(2, n_rows))), 1)
    return np.diag(counts.sum(axis=1) + 0.5) - counts / (counts.sum(axis=0) + 0.5) @ counts.T


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_the_mean_of_each_separate_web_stands_out(form):
    rng = np.random.default_rng(0)
    web = crossed_precision(rng, 200, 8000)
    precision = linalg.block_diag(web, web, crossed_precision(rng, 150, 4000))
    ties = ties_of(form(precision))
    scales = np.diag(precision) ** -0.5
    values, vectors = np.linalg.eigh(scales[:, None] * precision * scales)
    assert ties.rest_are_weak
    assert_allclose(ties.sds, values[:3] ** -0.5, rtol=1e-4)
    assert_allclose(linalg.svdvals(ties.directions.T @ vectors[:, :3]), 1, rtol=1e-6)


def test_ties_are_not_weak_along_a_chain_or_in_very_many_webs():
    chain = 2.1 * np.eye(500) - np.eye(500, k=1) - np.eye(500, k=-1)
    assert not ties_of(chain).rest_are_weak
    web = crossed_precision(np.random.default_rng(0), 100, 8000)
    assert not ties_of(linalg.block_diag(*[web] * 14)).rest_are_weak


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    a, b = rng.integers(LEVELS, size=(2, 12_000))
    of_a, of_b = rng.normal(0, 0.7, (2, LEVELS))
    x = 100 + rng.random(len(a)) + a / LEVELS
    return pd.DataFrame({"x": x, "a": a, "b": b, "y": rng.normal(x + of_a[a] + of_b[b], 0.5)})


@pytest.fixture(scope="module")
def coordinates(table):
    posterior = posterior_of(pcgam.Model(FORMULA, table)._plan)
    return at_mode(posterior, find_modes(posterior, extreme_starts(posterior)).main)


def test_the_coefficients_are_nearly_standard_normal(coordinates):
    """Given the hyperparameters, Gaussian data have a linear gradient that shows the whole precision."""
    assert sparse.issparse(coordinates.rotation)
    width = coordinates.width
    positions = np.eye(width + 1, coordinates.dimension, k=-1)
    gradients = coordinates.gradient(positions, with_value=False).gradient[:, :width]
    precision = gradients[0] - gradients[1:]
    assert np.abs(gradients[0]).max() < 0.1
    assert_allclose(precision[:2], np.eye(2, width), atol=0.01)
    eigenvalues = np.linalg.eigvalsh(precision)
    assert eigenvalues[0] > 0.8 and eigenvalues[-1] < 1.2


def test_the_gradient_is_the_densitys_and_positions_come_back(coordinates):
    rng = np.random.default_rng(1)
    position, direction = rng.normal(size=(2, 3, coordinates.dimension))
    direction[0, : coordinates.width] = coordinates.stretch.directions[:, 0]
    rise = coordinates.log_density(position + 1e-4 * direction)
    rise -= coordinates.log_density(position - 1e-4 * direction)
    gradient = coordinates.gradient(position, with_value=False).gradient
    assert_allclose((gradient * direction).sum(axis=1), rise / 2e-4, rtol=1e-3, atol=1e-3)
    assert_allclose(
        coordinates.position(Draws(*coordinates.parameters(position))), position, atol=1e-7
    )


@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
def test_a_wide_models_mode_has_the_curvature_of_its_own_coefficients(table, family):
    rng = np.random.default_rng(2)
    counts = table.assign(y=rng.poisson(np.exp(table.y - 101)))
    posterior = posterior_of(pcgam.Model(FORMULA, counts, family=family)._plan)
    mode = find_modes(posterior, extreme_starts(posterior)).main
    fresh = posterior.curvature_for_climbing(mode.theta, mode.free)
    assert_allclose(mode.curvature.diagonal(), fresh.diagonal(), rtol=0.15)
    assert_allclose(np.exp(mode.log_sd), 0.7, rtol=0.15)


@pytest.mark.slow
def test_the_posterior_is_that_of_dense_algebra(table, monkeypatch):
    """The three sds are known to a few hundredths, and given them the coefficients are normal."""
    monkeypatch.setitem(fitting.SAMPLERS, "auto", [fitting.HAMILTONIAN])
    posterior = pcgam.gam(FORMULA, table, seed=1, progress=False).posterior
    identity = np.eye(LEVELS)
    columns = np.column_stack([np.ones(len(table)), table.x, identity[table.a], identity[table.b]])
    columns /= float(posterior["sigma"].mean())
    shrinkage = np.repeat(posterior["group_sd"].mean(["chain", "draw"]).values ** -2, LEVELS)
    covariance = np.linalg.inv(columns.T @ columns + np.diag(np.r_[0, 0, shrinkage]))
    mean = covariance @ columns.T @ table.y.to_numpy() / float(posterior["sigma"].mean())

    # Each coefficient by itself, and then the mean of each factor's effects.
    means_of_factors = np.pad(np.repeat(np.eye(2), LEVELS, axis=1), [(0, 0), (2, 0)]) / LEVELS
    contrasts = np.vstack([np.eye(len(mean)), means_of_factors])
    draws = np.dstack([posterior["coef"], posterior["spline_coef"]]).reshape(4000, -1)
    sds = np.sqrt(np.diag(contrasts @ covariance @ contrasts.T))
    scores = (draws - mean) @ contrasts.T / sds
    # At 2000 effective draws, these are 4.5 Monte Carlo errors.
    assert np.abs(scores.mean(axis=0)).max() < 0.1
    assert np.abs(scores.std(axis=0) - 1).max() < 0.072
    assert np.abs((scores[1:] * scores[:-1]).mean(axis=0)).max() < 0.45
