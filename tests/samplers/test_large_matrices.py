"""The quick ways with large matrices give what plain dense algebra gives."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, sparse

import pcgam
from pcgam.assembly.running.as_arrays import posterior_of
from pcgam.linalg import congruent, dense, solve_positive
from pcgam.samplers.hamiltonian.references import at_mode, with_rounding
from pcgam.samplers.hamiltonian.reparameterisation import Reparameterisation
from pcgam.samplers.modes import extreme_starts, find_modes
from pcgam.samplers.tiles import Tiled, for_products


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_a_tiled_matrix_multiplies_from_both_sides(form):
    rng = np.random.default_rng(0)
    matrix = linalg.block_diag(rng.normal(size=(310, 300)), np.eye(400), rng.normal(size=(9, 20)))
    matrix[5, 710] = 2.0
    blocks = [slice(0, 100), slice(100, 300), slice(300, 700), slice(700, 720)]
    tiled = for_products(form(matrix), blocks)
    assert isinstance(tiled, Tiled)
    left, right = rng.normal(size=(3, 719)), rng.normal(size=(3, 720))
    assert_allclose(left @ tiled, left @ matrix, atol=1e-10)
    assert_allclose(right @ tiled.T, right @ matrix.T, atol=1e-10)


def test_only_large_tiles_are_rounded():
    rng = np.random.default_rng(0)
    matrix = linalg.block_diag(rng.normal(size=(20, 20)), rng.normal(size=(300, 300)))
    walkers = rng.normal(size=(3, 320))
    product = walkers @ for_products(matrix, [slice(0, 20), slice(20, 320)], may_round=True)
    errors = np.abs(product - walkers @ matrix)
    assert errors[:, :20].max() < 1e-13
    assert 1e-9 < errors[:, 20:].max() < 1e-4


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_cross_products_under_a_transform_with_full_and_sparse_columns(form):
    rng = np.random.default_rng(0)
    transform = linalg.block_diag(np.eye(150), rng.normal(size=(200, 190)), np.eye(100)[::-1])
    transform[200, 3] = 2.0
    transform = transform[:, rng.permutation(440)]
    basis = rng.normal(size=(500, 450)) * (rng.random((500, 450)) < 0.02)
    found = congruent(form(basis.T @ basis), transform)
    assert_allclose(dense(found), (basis @ transform).T @ (basis @ transform), atol=1e-8)


def test_a_wide_singular_matrix_is_solved_where_it_can_be():
    columns = np.random.default_rng(0).normal(size=(300, 450))
    right = columns[0]
    solution = solve_positive(columns.T @ columns, right, ridge=1e-17)
    assert_allclose(columns.T @ columns @ solution, right, atol=1e-7)


def test_the_precision_of_crossed_groups_is_solved():
    rng = np.random.default_rng(0)
    identity = sparse.eye_array(300).tocsr()
    first, second = rng.integers(300, size=(2, 6000))
    columns = sparse.hstack([np.ones((6000, 1)), identity[first], identity[second]])
    precision = sparse.csr_array(columns.T @ columns + 0.5 * sparse.eye_array(601))
    right = rng.normal(size=601)
    expected = np.linalg.solve(precision.toarray(), right)
    assert_allclose(solve_positive(precision, right), expected, atol=1e-7)


def test_the_degrees_of_freedom_of_a_large_map():
    """A path of regions with one row each has the trace of inv(I + Laplacian / scale^2)."""
    size = 450
    graph = {i: [j for j in (i - 1, i + 1) if 0 <= j < size] for i in range(size)}
    table = {"region": np.arange(size), "y": np.random.default_rng(0).normal(size=size)}
    model = pcgam.Model("y ~ mrf(region, graph=graph)", table, context={"graph": graph})
    (smooths,) = model._plan.mean.sets
    eigenvalues = 2 - 2 * np.cos(np.pi * np.arange(size) / size)
    for scale in (0.05, 2.0):
        expected = np.sum(1 / (1 + eigenvalues / scale**2))
        assert smooths.smooths[0].spectrum.edf(np.log(scale)) == pytest.approx(expected)
    (coordinates,) = smooths.coordinates
    columns = coordinates.transform
    assert_allclose(columns.T @ columns, np.diag(coordinates.information), atol=1e-6)


@pytest.mark.parametrize(("typical_count", "is_rounded"), [(30, True), (1e3, True), (1e9, False)])
def test_a_map_is_rounded_only_where_its_density_stays_the_same(typical_count, is_rounded):
    size = 520
    graph = {i: [j for j in (i - 1, i + 1) if 0 <= j < size] for i in range(size)}
    rng = np.random.default_rng(0)
    y = rng.poisson(typical_count * np.exp(np.cumsum(rng.normal(0, 0.1, size))))
    table = {"region": np.arange(size), "y": y}
    options = {"family": "poisson", "context": {"graph": graph}}
    posterior = posterior_of(pcgam.Model("y ~ mrf(region, graph=graph)", table, **options)._plan)
    exact = at_mode(posterior, find_modes(posterior, extreme_starts(posterior)).main)
    quick = Reparameterisation(with_rounding(exact).posterior, exact.reference, exact.bijector)
    positions = rng.normal(size=(20, exact.dimension))
    errors = quick.log_density(positions) - exact.log_density(positions)
    assert quick.posterior.may_round == is_rounded
    assert np.ptp(errors) < 0.01
