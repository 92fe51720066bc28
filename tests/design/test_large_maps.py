"""A large map's degrees of freedom, from its sparse Laplacian, against a dense hat matrix."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pcgam
from pcgam.design.geometry import LevelGeometry

N_REGIONS = 520


def awkward_graph(web=False):
    """A strip of 480 regions, a path of 30, a path of 8, and two islands."""
    pairs = [(i, i + 1) for i in range(480) if i % 6 < 5] + [(i, i + 6) for i in range(474)]
    pairs += [(i, i + 1) for i in (*range(480, 509), *range(510, 517))]
    if web:
        pairs += [(i, i * 37 % 480) for i in range(480) if i != i * 37 % 480]
    graph = {int(region): set() for region in np.random.default_rng(0).permutation(N_REGIONS)}
    for first, second in pairs:
        graph[first].add(second)
        graph[second].add(first)
    return graph


def table_with_gaps():
    """No rows for a patch, for lone regions, for the path of 8, or for one island."""
    rng = np.random.default_rng(1)
    unseen = [*range(60, 90), *range(200, 500, 11), *range(510, 519)]
    seen = np.setdiff1d(np.arange(N_REGIONS), unseen)
    region = np.concatenate([seen, rng.choice(seen, 700)])
    table = pd.DataFrame({"region": region, "y": rng.normal(size=len(region))})
    table["w"] = rng.lognormal(0, 1, len(table))
    table["sex"] = rng.choice(["f", "m"], len(table))
    # The island with rows has both sexes.
    table.loc[len(table)] = [519, 0.3, 1.0, "f"]
    table.loc[len(table)] = [519, 0.1, 1.0, "m"]
    return table


def trace_of_hat(graph, region, weights, scale):
    laplacian = np.zeros((N_REGIONS, N_REGIONS))
    for one, neighbours in graph.items():
        laplacian[one, list(neighbours)] = -1
        laplacian[one, one] = len(neighbours)
    gram = np.diag(np.bincount(region, weights, minlength=N_REGIONS))
    return np.trace(np.linalg.pinv(gram + laplacian / scale**2, hermitian=True) @ gram)


def model_of(formula, table, graph, **options):
    return pcgam.Model(formula, table, context={"graph": graph}, **options)


@pytest.fixture
def no_rotation(monkeypatch):
    monkeypatch.setattr(LevelGeometry, "_rotate", lambda *_: pytest.fail("the map was rotated"))


@pytest.mark.usefixtures("no_rotation")
@pytest.mark.parametrize("web", [False, True])
def test_weights_islands_and_regions_without_rows(web):
    graph, table = awkward_graph(web), table_with_gaps()
    model = model_of("y ~ mrf(region, graph=graph)", table, graph, weights="w")
    prior = model.edf_prior("mrf(region)", sigma=1)
    assert prior.support() == (3, table["region"].nunique())
    for scale in (0.02, 0.5, 10):
        expected = trace_of_hat(graph, table["region"], table["w"], scale)
        assert prior.edf(tau=scale**-2) == pytest.approx(expected)


@pytest.mark.usefixtures("no_rotation")
def test_each_level_has_the_spectrum_of_its_own_rows():
    graph, table = awkward_graph(), table_with_gaps()
    model = model_of("y ~ sex + mrf(region, graph=graph, by=sex)", table, graph)
    for sex, rows in table.groupby("sex"):
        expected = trace_of_hat(graph, rows["region"], None, scale=0.7)
        prior = model.edf_prior(f"mrf(region)[{sex}]", sigma=1)
        assert prior.edf(tau=0.7**-2) == pytest.approx(expected)


def test_weights_too_unequal_for_the_band_keep_their_digits():
    graph, table = awkward_graph(), table_with_gaps()
    table.loc[table["region"] == 7, "w"] = 1e-12
    model = model_of("y ~ mrf(region, graph=graph)", table, graph, weights="w")
    expected = trace_of_hat(graph, table["region"], table["w"], scale=0.02)
    assert model.edf_prior("mrf(region)", sigma=1).edf(tau=2500) == pytest.approx(expected)


def test_the_axes_that_wait_for_the_sampler_are_diagonal_and_keep_the_prior():
    graph, table = awkward_graph(), table_with_gaps()
    plan = model_of("y ~ mrf(region, graph=graph)", table, graph, weights="w")._plan
    (coordinates,) = plan.mean.sets[0].coordinates
    assert coordinates.size == N_REGIONS - 3
    assert coordinates.axes() is coordinates.axes()
    by_region = coordinates.transform[np.argsort(list(graph))]
    columns = by_region[table["region"]]
    products = columns.T @ (table["w"].to_numpy()[:, None] * columns)
    assert_allclose(products, np.diag(coordinates.information), atol=1e-6)
    # Along a path, the differences between neighbours are independent with a variance of one.
    differences = np.diff(by_region[480:510], axis=0)
    assert_allclose(differences @ differences.T, np.eye(29), atol=1e-8)


@pytest.mark.parametrize("island_first", [False, True])
def test_a_level_with_no_rows_on_an_island_is_told_to_link_it(island_first):
    mainland = {"a": ["b"], "b": ["a", "c"], "c": ["b"]}
    graph = {"isle": []} | mainland if island_first else mainland | {"isle": []}
    table = {
        "r": list("abc") * 8 + ["isle"] * 2,
        "g": ["f", "m"] * 12 + ["f", "f"],
        "y": np.random.default_rng(0).normal(size=26),
    }
    formula = "y ~ g + mrf(r, graph=graph, by=g)"
    with pytest.raises(pcgam.DataError, match=r"no row with g = 'm' is in 'isle'.* a neighbour"):
        pcgam.Model(formula, table, context={"graph": graph})

    linked = graph | {"c": ["b", "isle"], "isle": ["c"]}
    fit = pcgam.gam(formula, table, context={"graph": linked}, seed=1)
    unseen, seen = fit.predict({"r": ["isle", "c"], "g": ["m", "m"]})["sd"].values
    assert unseen > seen


def test_no_height_is_made_up_for_the_first_of_several_islands():
    graph = {"i": [], "a": ["b"], "b": ["a", "c"], "c": ["b", "d"], "d": ["c"], "j": []}
    table = {
        "r": list("abcdj") * 8 + ["i", "i"],
        "g": ["f", "m"] * 20 + ["f", "f"],
        "y": np.random.default_rng(0).normal(size=42),
    }
    fit = pcgam.gam("y ~ g + mrf(r, graph=graph, by=g)", table, context={"graph": graph}, seed=1)
    with pytest.warns(pcgam.DataWarning, match="NaN in 1 row"):
        predicted = fit.predict({"r": ["i", "i", "j"], "g": ["m", "f", "m"]})["estimate"]
    assert np.isnan(predicted.values).tolist() == [True, False, False]
