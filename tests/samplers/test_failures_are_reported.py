"""Planted faults in a run are noticed, and tuning ends before the first draw is kept."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from fit_cases import DATA
from scipy import signal, special

import pcgam
from pcgam.progress import progress_bar
from pcgam.results.checks.convergence import diagnose
from pcgam.samplers.diagnostics import autocorrelation_times
from pcgam.samplers.draws import Draws
from pcgam.samplers.ensemble import Ensemble
from pcgam.samplers.hamiltonian import kernel as hamiltonian
from pcgam.samplers.hamiltonian.metric import Metric
from pcgam.samplers.hamiltonian.step_sizes import ShortSteps
from pcgam.samplers.thinning import Pace


def walks(rho, shape, seed=0):
    """Stationary AR(1) series of unit variance, along the last axis."""
    noise = np.random.default_rng(seed).normal(size=(*shape[:-1], shape[-1] + 200))
    return signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], noise)[..., 200:]


def diagnosed(runs):
    return diagnose({"a": runs.reshape(4, -1)[:, :1000]}, runs.shape[-1])


@pytest.mark.parametrize("shape", [(64, 63), (16, 250)])
@pytest.mark.parametrize("shift", [5, 50])
def test_one_run_that_lies_apart_is_found_every_time_and_none_otherwise(shape, shift):
    for seed in range(32):
        runs = walks(0.5, shape, seed)
        assert diagnosed(runs).stray_runs == diagnosed(runs).stuck_runs == 0
        runs[(2 * seed + 1) % len(runs)] += shift
        assert diagnosed(runs).stray_runs == 1


def test_a_run_in_a_bounded_tail_is_let_pass_as_it_changes_no_estimate():
    runs = special.ndtr(walks(0.5, (64, 63)))
    runs[7] = 1 - runs[7] / 100
    assert diagnosed(runs).stray_runs == 0
    assert runs.std() < 1.03 * np.delete(runs, 7, axis=0).std()


def test_a_walker_that_never_moves_gives_a_warning(monkeypatch):
    step = hamiltonian.HamiltonianKernel.step

    def sticking(kernel, state, rng):
        new = step(kernel, state, rng)
        for after, before in zip(new[:4], state[:4], strict=True):
            after[5] = before[5]
        return new

    monkeypatch.setattr(hamiltonian.HamiltonianKernel, "step", sticking)
    with pytest.warns(pcgam.ConvergenceWarning, match="1 of the runs .* never moved"):
        pcgam.gam("count ~ x", DATA, family="poisson", seed=1)


def test_energy_and_divergences_are_recorded():
    stats = pcgam.gam("count ~ x + z", DATA, family="poisson", seed=1).sample_stats
    assert stats["diverging"].dtype == bool and not stats["diverging"].any()
    # The energy of a normal distribution in d dimensions is Gamma(d), whose variance is d.
    assert float(stats["energy"].var()) == pytest.approx(3, rel=0.2)
    assert stats["n_steps"].min() >= 1 and stats.attrs["restarts"] == 0


def test_steps_that_diverge_give_a_warning(monkeypatch):
    wild = ShortSteps(
        shortest=1e4, longest=1e4, most_probability=0.05, least_probability_if_stiff=0.05
    )
    monkeypatch.setattr("pcgam.samplers.hamiltonian.warm_up.ShortSteps", lambda: wild)
    with pytest.warns(pcgam.ConvergenceWarning, match="draws followed a divergent trajectory"):
        fit = pcgam.gam("count ~ s(x)", DATA, family="poisson", seed=1)
    expected = 1 - 0.95 ** fit.sample_stats.attrs["thinning"]
    assert float(fit.sample_stats["diverging"].mean()) == pytest.approx(expected, abs=0.015)


@pytest.mark.parametrize("rho", [0, 0.5, 0.9])
def test_autocorrelation_times_are_those_of_the_closed_form(rho):
    times = autocorrelation_times(np.moveaxis(walks(rho, (40, 32, 200)), 0, 2))
    assert np.median(times) == pytest.approx((1 + rho) / (1 - rho), rel=0.15)


@dataclass
class Autoregression:
    """A kernel for one standard normal, which counts its steps."""

    rho: float
    pace = Pace(window=12, slowest=3, most_thinning=16)

    def step(self, state, rng):
        shocks = np.sqrt(1 - self.rho**2) * rng.normal(size=state.coefficients.shape)
        steps = {"steps": state.statistics["steps"] + 1}
        return replace(state, coefficients=self.rho * state.coefficients + shocks, statistics=steps)

    def draws(self, state):
        return state

    def retuned(self, state, *_):
        return self, state

    sped_up = finished = retuned


def run(rho, start):
    ensemble = Ensemble(1, 4, 16, 1000, 1, np.random.default_rng(1), progress_bar(0, "", False))
    nothing = np.zeros((64, 0))
    state = Draws(start + walks(0, (64, 1)), nothing, nothing, {"steps": np.zeros(64)})
    return ensemble.run(Autoregression(rho), state)[1][0]


def test_a_slow_kernel_is_thinned_evenly_from_the_first_kept_draw():
    draws = run(0.85, 0)
    steps, thinning = draws.statistics["steps"][0, :63], draws.settings["thinning"]
    assert 4 <= thinning <= 9 and set(np.diff(steps)) == {thinning}
    assert draws.settings["autocorrelation_time"] < 3


def test_walkers_that_start_far_off_are_restarted_in_warm_up():
    draws = run(0.8, 1e4)
    assert draws.settings["restarts"] >= 2 and not draws.settings["drifting"]
    assert abs(draws.coefficients.mean()) < 0.1


def test_the_metric_finds_a_wide_and_a_narrow_direction_from_few_draws():
    rng = np.random.default_rng(0)
    axes, sds = np.linalg.qr(rng.normal(size=(60, 60)))[0], np.r_[8, 0.1, np.ones(58)]
    z = rng.normal(size=(300, 60))
    stretch = Metric.fitted(z * sds @ axes.T, -z / sds @ axes.T)(np.eye(60))
    left = np.linalg.svd(np.linalg.solve(stretch, axes * sds), compute_uv=False)
    assert 0.7 < left.min() < left.max() < 1.4


@pytest.mark.parametrize("frozen", [["coef", "sigma"], ["sigma"]])
def test_a_diagnostic_that_is_nan_is_a_failure(frozen):
    fitted = pcgam.gam("y ~ x", DATA, seed=1)._fitted
    constant = {name: 0 * fitted.draws[name] + fitted.draws[name][0, 0] for name in frozen}
    notes = pcgam.Fit(replace(fitted, draws=fitted.draws | constant)).summary().notes
    assert "the chains never moved in" in notes[0] and "'sigma'" in notes[0]


def test_what_is_meant_to_be_constant_is_no_failure():
    fit = pcgam.gam("y ~ s(x, U=2)", DATA, sigma=0.5, seed=1)
    assert not [note for note in fit.summary().notes if "never moved" in note]
