"""The search for a mode shares the variance between nested groups. Simulated data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pcgam
from pcgam.assembly.running.as_arrays import posterior_of
from pcgam.samplers.modes import extreme_starts, find_modes


def nested_counts(n_outer, per_outer, n_rows, seed):
    rng = np.random.default_rng(seed)
    inner = rng.integers(n_outer * per_outer, size=n_rows)
    outer = inner // per_outer
    eta = 3 + rng.normal(0, 0.5, n_outer * per_outer)[inner] + rng.normal(0, 0.5, n_outer)[outer]
    return {"y": rng.poisson(np.exp(eta)), "inner": inner, "outer": outer}


@pytest.mark.parametrize(("n_outer", "per_outer", "n_rows"), [(30, 3, 500), (430, 2, 6000)])
def test_there_is_one_mode_near_the_analysis_of_variance(n_outer, per_outer, n_rows):
    table = nested_counts(n_outer, per_outer, n_rows, seed=2)
    model = pcgam.Model("y ~ (1 | inner) + (1 | outer)", table, family="poisson")
    posterior = posterior_of(model._plan)
    (mode,) = find_modes(posterior, extreme_starts(posterior)).found

    # The counts are large, so each inner group's log mean is nearly exact.
    totals = np.bincount(table["inner"], weights=table["y"], minlength=n_outer * per_outer)
    sizes = np.bincount(table["inner"], minlength=n_outer * per_outer)
    log_means = np.ma.log(np.ma.divide(totals, sizes)).reshape(n_outer, per_outer)
    within = log_means.var(axis=1, ddof=1).mean()
    between = log_means.mean(axis=1).var(ddof=1) - within / per_outer
    inner_sd, outer_sd = np.exp(mode.log_sd)
    assert_allclose(outer_sd, np.sqrt(between), rtol=0.25)
    # The inner sd is found with the outer groups held, which take up to 1 / per_outer of its variance.
    assert 0.9 * np.sqrt(within * (1 - 1 / per_outer)) < inner_sd < np.sqrt(within)
