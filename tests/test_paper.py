"""The scripts in examples/paper, against quadrature and the reference values."""

import importlib.util
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import linalg, optimize, special, stats
from scipy.interpolate import BSpline

SCRIPTS = Path(__file__).parents[1] / "examples" / "paper"
SHARED = Path(__file__).parents[2] / "shared"
needs_reference = pytest.mark.skipif(not SHARED.is_dir(), reason="no reference values")


def script(name):
    spec = importlib.util.spec_from_file_location(f"paper_{name}", SCRIPTS / f"{name}.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


simulation = script("simulation")


def reference_means():
    table = pd.read_csv(SHARED / "reference" / "simulation.csv", index_col=[0, 1])
    return table.rename(columns=lambda name: name.replace(" ", ", "))


def exact_means(x, responses, k, prior):
    """Posterior means by quadrature over the logs of tau_eps and of tau / tau_eps."""
    knots = x[0] + np.ptp(x) * np.arange(-3, k + 1) / (k - 3)
    B = BSpline.design_matrix(x, knots, 3, extrapolate=True).toarray()
    contrasts = linalg.null_space(np.vander(x, 2).T)
    V, singular, _ = np.linalg.svd(contrasts.T @ B @ np.linalg.pinv(np.diff(np.eye(k), 2, axis=0)))
    V, e = contrasts @ V, singular**2
    ratio, tau_eps = np.exp(np.arange(-30, 25, 0.2)), np.exp(np.arange(-4, 12, 0.2))[:, None]
    left = 1 / (1 + e / ratio[:, None])  # the share of each contrast that stays in the residual
    if prior == "U=5":
        at_U = np.exp(optimize.brentq(lambda t: 2 + np.sum(e / (e + np.exp(t))) - 5, -10, 20))
        log_prior = np.log(0.01) * np.sqrt(at_U / ratio) - np.log(ratio) / 2
    else:
        log_prior = 0.001 * (np.log(ratio * tau_eps) - ratio * tau_eps)
    rest = (
        log_prior
        + (1 + len(e) / 2) * np.log(tau_eps)
        - 5e-4 * tau_eps
        + np.log(left).sum(axis=1) / 2
    )
    weights = [special.softmax(rest - tau_eps * (left @ c**2) / 2).sum(0) for c in responses @ V]
    return responses - (responses @ V * (weights @ left)) @ V.T


@pytest.mark.parametrize("prior", ["U=5", "gamma(0.001, 0.001)"])
def test_monte_carlo_error_does_not_bias_log_mse(prior):
    scenario = simulation.Scenario(20, 20, "sin", 1)
    x, truth, responses = simulation.simulate(scenario, 200)
    exact = np.log(np.mean((exact_means(x, responses, 20, prior) - truth) ** 2, axis=1))
    gaps = simulation.log_mse(scenario, prior, 200) - exact
    assert stats.sem(gaps) < 0.02
    assert abs(gaps.mean()) < 4 * stats.sem(gaps)


@needs_reference
def test_table_1_matches_the_reference():
    both = script("priors").table_1().merge(pd.read_csv(SHARED / "reference" / "table1.csv"))
    assert len(both) == 36
    np.testing.assert_allclose(both["U"], both["recomputed"], atol=0.005, rtol=0)


@needs_reference
@pytest.mark.parametrize("prior", ["U=3", "c=1.5"])
def test_small_simulation_matches_the_reference(prior):
    errors = simulation.log_mse(simulation.Scenario(20, 20, "cos", 1), prior, 250)
    error_of_gap = errors.std() * np.sqrt(1 / 250 + 1 / 1000)
    assert error_of_gap < 0.06
    assert abs(errors.mean() - reference_means().loc[("cos", 1), prior]) < 4 * error_of_gap


@needs_reference
def test_recorded_simulation_matches_the_reference():
    recorded = pd.read_csv(SCRIPTS / "mean_log_mse.csv", index_col=[0, 1, 2, 3])
    assert recorded.shape == (24, 10)
    expected = reference_means()
    ours = recorded.xs((20, 20)).loc[expected.index, expected.columns]
    np.testing.assert_allclose(ours, expected, atol=0.2, rtol=0)


@pytest.mark.slow
def test_quick_run_writes_every_figure_and_table(tmp_path):
    output = tmp_path / "new" / "folder"
    command = [
        sys.executable,
        "-Werror::UserWarning",
        "-Werror::RuntimeWarning",
        "-Wignore::DeprecationWarning",
        SCRIPTS / "reproduce.py",
        "--quick",
        "--output",
        output,
    ]
    run = subprocess.run(command, capture_output=True, cwd=tmp_path)
    assert run.returncode == 0, run.stderr.decode(errors="replace")
    figures = sorted(output.glob("*.png"))
    assert [path.name.split("-")[1] for path in figures] == list("123456")
    assert all(plt.imread(path).std() > 0.05 for path in figures)
    assert len(pd.read_csv(output / "table1.csv")) == 36
    means = pd.read_csv(output / "mean_log_mse.csv", index_col=[0, 1, 2, 3])
    assert means.shape == (4, 10)
    # Only a straight line misses a clear cosine this badly, so the labels are in the right places.
    assert means.loc[(20, 20, "cos", 5)].gt(-1).tolist() == [name == "U=2" for name in means]
