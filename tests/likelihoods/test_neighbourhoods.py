"""Chunks of like rows give what the table's own order gives."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, special, stats

import pcgam
from pcgam.assembly.planning import plan as planning
from pcgam.families.special import sum_of_logs
from pcgam.likelihoods.neighbourhoods import neighbourhoods, used_columns
from pcgam.likelihoods.rounded_rows import RoundedRows
from pcgam.likelihoods.row_reader import held_rows

N_ROWS = 12_000
CURVES = "s(x) + s(z) + s(u)"


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    x, z, u = rng.random((3, N_ROWS))
    exposure = rng.uniform(0.5, 2, N_ROWS)
    mean = exposure * np.exp(1 + np.sin(4 * x) + z)
    group = rng.choice(["a", "b", "rare"], N_ROWS, p=[0.5, 0.499, 0.001])
    return pd.DataFrame(
        {
            "x": x,
            "z": z,
            "u": u,
            "group": group,
            "exposure": exposure,
            "w": rng.integers(1, 4, N_ROWS),
            "count": rng.poisson(mean * rng.gamma(3, 1 / 3, N_ROWS)),
            "event": (rng.random(N_ROWS) < x) & (group != "rare"),
            "day": np.arange(N_ROWS),
            "grade": np.digitize(x, [0.3, 0.6]),
        }
    )


def test_groups_are_even_and_each_covers_a_small_box():
    keys = list(np.random.default_rng(0).random((2, 1590)))
    groups = list(neighbourhoods(keys, np.arange(1590), size=100))
    assert sorted(np.concatenate(groups)) == list(range(1590))
    assert {len(rows) for rows in groups} == {99, 100}
    assert max(np.ptp(key[rows]) for key in keys for rows in groups) < 0.35


def test_used_columns_multiply_as_the_whole_matrix_does():
    rng = np.random.default_rng(0)
    whole = rng.normal(size=(40, 30)) * (rng.random((40, 30)) < 0.5) * (rng.random(30) < 0.4)
    used = used_columns(sparse.csr_array(whole))
    assert used.block.shape[1] == whole.any(axis=0).sum()
    right, left = rng.normal(size=(30, 5)), rng.normal(size=(5, 40))
    np.testing.assert_allclose(used @ right, whole @ right)
    np.testing.assert_allclose(left @ used, left @ whole)
    assert used_columns(sparse.eye_array(40, format="csr")) is None


@pytest.mark.parametrize("n_rows", [3, 64, 69])
def test_logs_are_summed_whether_or_not_the_rows_fill_their_groups(n_rows):
    factors = np.random.default_rng(0).uniform(0.5, 2, (n_rows, 5))
    np.testing.assert_allclose(sum_of_logs(factors), np.log(factors).sum(axis=0))


def test_the_likelihood_is_the_textbook_one_in_either_precision(table):
    formula = f"count ~ {CURVES} + offset(log(exposure))"
    plan = pcgam.Model(formula, table, family="negative_binomial", weights="w")._plan
    rows = plan.rows()
    assert not isinstance(rows.chunks[0].rows, slice)
    basis = plan.inputs.design.basis(plan.values, slice(0, N_ROWS))
    rng = np.random.default_rng(1)
    centre = plan.fixed.transform @ plan.base_mode.coefficients
    points = centre + 0.01 * rng.normal(size=(12, basis.shape[1]))
    free = plan.base_mode.free + 0.02 * rng.normal(size=(12, 1))
    y, w = table["count"].to_numpy(), table["w"].to_numpy()
    mean = np.exp(points @ basis.T) * table["exposure"].to_numpy()
    shape = np.exp(free)
    expected = stats.nbinom.logpmf(y, shape, shape / (shape + mean)) @ w
    assert np.ptp(rows.value(points, free) - expected) < 1e-6
    rounded = RoundedRows(rows, points, free)
    assert rounded.has_value and rounded.has_gradient
    assert np.ptp(rounded.value(points, free) - expected) < 0.01

    chance = special.expit(np.log(mean / shape))
    weights = (w * (y + shape) * chance * (1 - chance)).mean(axis=0)
    found = rows.curvature(points, free, np.eye(basis.shape[1]))
    np.testing.assert_allclose(found, basis.T @ (weights[:, None] * basis), atol=1e-7)
    np.testing.assert_allclose(plan.base_mode.eta, basis @ centre + np.log(table["exposure"]))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("formula", "family"),
    [
        (f"count ~ {CURVES} + offset(log(exposure))", "poisson"),
        (f"count ~ {CURVES} + lagged(exposure, 6, time=day, k=5)", "poisson"),
        (f"event ~ group + {CURVES}", "binomial"),
        (f"grade ~ {CURVES}", "ordinal"),
        (f"censored(count + 1, right=count > 20) ~ group + {CURVES}", "gamma"),
        ([f"log(count + 1) ~ {CURVES}", "sigma ~ z"], "gaussian"),
    ],
)
def test_a_plan_is_the_same_as_with_rows_in_their_own_order(table, formula, family, monkeypatch):
    grouped = pcgam.Model(formula, table, family=family, weights="w")._plan
    monkeypatch.setattr(planning, "held_by_neighbourhood", held_rows)
    plain = pcgam.Model(formula, table, family=family, weights="w")._plan
    assert grouped.notes == plain.notes
    assert ("separation" in plain.notes) == (family in ("binomial", "ordinal"))
    np.testing.assert_allclose(grouped.mean.weighted, plain.mean.weighted, rtol=1e-4, atol=1e-6)
    precisions = [plan.fixed_prior.root.T @ plan.fixed_prior.root for plan in (grouped, plain)]
    np.testing.assert_allclose(*precisions, rtol=1e-3, atol=1e-10)
