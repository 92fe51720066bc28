"""A quadratic in the cut curves changes only how a monotone curve's trajectories run. Simulated data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from results_twin_terms import flat
from scipy import stats

import pcgam
from pcgam.assembly.running.as_arrays import posterior_of
from pcgam.assembly.running.shapes import with_shapes
from pcgam.samplers.hamiltonian import kinks
from pcgam.samplers.hamiltonian.guided import guide_of, with_guide
from pcgam.samplers.hamiltonian.references import at_mode
from pcgam.samplers.modes import extreme_starts, find_modes

FORMULA = "y ~ z + s(x, k=8, shape='increasing') + offset(log(exposure))"
OPTIONS = {"family": "negative_binomial", "weights": "w"}


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    x, z = rng.random((2, 1200))
    exposure = rng.uniform(2, 6, 1200)
    y = rng.poisson(exposure * np.exp(z + 2 * np.maximum(x - 0.6, 0)) * rng.gamma(4, 1 / 4, 1200))
    w = rng.integers(1, 3, 1200)
    return pd.DataFrame({"y": y, "x": 50 + x, "z": z, "exposure": exposure, "w": w})


def test_the_value_is_the_textbook_one_and_the_gradient_is_near_the_true_one(table):
    plan = pcgam.Model(FORMULA, table, **OPTIONS)._plan
    uncut = posterior_of(plan)
    coordinates = at_mode(uncut, find_modes(uncut, extreme_starts(uncut)).main)
    positions = np.random.default_rng(1).normal(size=(128, coordinates.dimension))
    theta, _, free = coordinates.parameters(positions)
    shaped = with_shapes(plan, uncut)
    guided = with_guide(shaped, theta, free)
    assert guide_of(guided) is not None
    # Fitting it again starts from the rows, and not from the first quadratic.
    assert guide_of(with_guide(guided, theta, free)) not in (None, guide_of(guided))

    latent = theta @ uncut.transform.T
    steps = shaped.likelihood.steps
    assert (steps.of(latent) < 0).mean() > 0.1
    basis = plan.inputs.design.basis(plan.values, slice(0, len(table)))
    cut = latent + steps.change(steps.of(latent))
    mean = np.exp(cut @ basis.T) * table["exposure"].to_numpy()
    shape = np.exp(free)
    expected = stats.nbinom.logpmf(table["y"], shape, shape / (shape + mean)) @ table["w"].values
    value, gradient, _ = guided.likelihood_gradient(latent, free, with_value=True)
    assert np.ptp(value - expected) < 0.01
    assert np.ptp(guided.log_likelihood(latent, free) - expected) < 0.01
    _, true_gradient, _ = shaped.likelihood_gradient(latent, free, with_value=False)
    assert np.std(gradient - true_gradient) < 0.1 * np.std(true_gradient)


@pytest.mark.slow
def test_the_posterior_is_the_same_as_with_the_true_gradient(table, monkeypatch):
    fits = [pcgam.gam(FORMULA, table, seed=1, **OPTIONS)]
    monkeypatch.setattr(kinks, "with_guide", lambda posterior, theta, free: posterior)
    fits.append(pcgam.gam(FORMULA, table, seed=2, **OPTIONS))
    assert [fit.sample_stats.attrs["gradient"] for fit in fits] == ["quadratic", "exact"]
    at = 50 + np.array([0.05, 0.3, 0.5, 0.7, 0.95])
    guided, plain = (flat(fit.partial_effect_draws("x", at=at)) for fit in fits)
    # At an ESS of 1500 each, the errors are 0.037 sds for means and 0.026 for ratios of sds.
    assert np.abs((guided.mean(axis=0) - plain.mean(axis=0)) / plain.std(axis=0)).max() < 0.13
    assert_allclose(guided.std(axis=0), plain.std(axis=0), rtol=0.09)
