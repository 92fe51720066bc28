"""A curvature that is left as its factors gives what the formed one gives."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pcgam
from pcgam.assembly.running.as_arrays import posterior_of
from pcgam.linalg import dense
from pcgam.samplers import unformed_curvature
from pcgam.samplers.climbing import penalised_fit
from pcgam.samplers.modes import extreme_starts, find_modes
from pcgam.samplers.unformed_curvature import UnformedCurvature

SIZE = 210
GRAPH = {i: [j for j in (i - 10, i - 1, i + 1, i + 10) if 0 <= j < SIZE] for i in range(SIZE)}
TERMS = "s(x, k=8) + mrf(region, graph=graph) + (1 | region)"
MODELS = {
    "counts": (f"n ~ {TERMS} + offset(log(exposure))", {"family": "negative_binomial"}),
    "latent": (f"n ~ {TERMS} + ar1(day, latent=TRUE)", {"family": "poisson"}),
    "serial": (f"y ~ {TERMS} + ar1(day)", {}),
    "spread": ([f"y ~ {TERMS}", "sigma ~ s(x, k=8)"], {}),
}


@pytest.fixture(autouse=True)
def small_maps_count_as_wide(monkeypatch):
    monkeypatch.setattr(unformed_curvature, "_WIDE", 100)
    monkeypatch.setattr(unformed_curvature, "_COEFFICIENTS_PER_ITERATION", 1)


def posterior_for(name):
    rng = np.random.default_rng(0)
    region = rng.integers(SIZE, size=900)
    table = pd.DataFrame({"region": region, "x": 1e6 * rng.random(900), "day": np.arange(900) // 9})
    if name == "serial":
        table["day"] = np.arange(900)
    table["exposure"] = rng.lognormal(0, 1, 900)
    signal = np.sin(region / 30) + table["x"] / 1e6
    table["n"] = rng.poisson(table["exposure"] * np.exp(signal))
    table["y"] = rng.normal(signal, 1)
    formula, options = MODELS[name]
    return posterior_of(pcgam.Model(formula, table, context={"graph": GRAPH}, **options)._plan)


def curvatures(posterior):
    theta = np.random.default_rng(1).normal(0, 0.05, posterior.layout.width)
    theta[: posterior.layout.n_fixed] = posterior.start
    free = posterior.free_start
    unformed = posterior.curvature_for_climbing(theta, free)
    assert isinstance(unformed, UnformedCurvature)
    return unformed, dense(posterior.curvature((posterior.transform @ theta)[None], free[None]))


@pytest.mark.parametrize("name", MODELS)
def test_it_multiplies_and_solves_as_the_matrix_does(name):
    posterior = posterior_for(name)
    unformed, matrix = curvatures(posterior)
    vector = np.random.default_rng(2).normal(size=len(matrix))
    assert_allclose(unformed @ vector, matrix @ vector, atol=1e-7)

    precision = penalised_fit(posterior, np.full(len(posterior.layout.sizes), -1.0)).precision
    total = matrix + dense(precision)
    error = unformed.solve(precision, total @ vector) - vector
    assert error @ total @ error < 1e-7 * vector @ total @ vector
    assert "formed" not in vars(unformed)
    assert_allclose(dense(unformed.formed), matrix, atol=1e-7)


def test_a_solve_that_does_not_converge_is_done_in_full(monkeypatch):
    monkeypatch.setattr(unformed_curvature, "_COEFFICIENTS_PER_ITERATION", 200)
    posterior = posterior_for("counts")
    unformed, matrix = curvatures(posterior)
    precision = penalised_fit(posterior, np.zeros(3)).precision
    right = np.random.default_rng(2).normal(size=len(matrix))
    expected = np.linalg.solve(matrix + dense(precision), right)
    assert_allclose(unformed.solve(precision, right), expected, atol=1e-6)


@pytest.mark.parametrize("widest_rotation", [100, 1500])
def test_the_outline_has_what_each_block_is_judged_by(widest_rotation, monkeypatch):
    monkeypatch.setattr(unformed_curvature, "WIDEST_ROTATION", widest_rotation)
    posterior = posterior_for("counts")
    unformed, matrix = curvatures(posterior)
    of_map = posterior.layout.blocks[1].columns
    own = matrix[of_map, of_map].copy()
    matrix[of_map] = 0
    matrix[:, of_map] = 0
    matrix[of_map, of_map] = own if widest_rotation > SIZE else np.diag(np.diag(own))
    assert_allclose(dense(unformed.outline), matrix, atol=1e-7)


@pytest.mark.parametrize("name", ["counts", "spread"])
def test_the_climb_ends_at_the_same_mode(name, monkeypatch):
    posterior = posterior_for(name)
    mode = find_modes(posterior, extreme_starts(posterior)).main
    monkeypatch.setattr(unformed_curvature, "_WIDE", 10_000)
    plain = replace(posterior)
    expected = find_modes(plain, extreme_starts(plain)).main
    assert_allclose(mode.hyper, expected.hyper, atol=1e-2)
    assert_allclose(mode.theta, expected.theta, atol=1e-2)
