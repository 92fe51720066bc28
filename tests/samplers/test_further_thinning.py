"""A run that mixes more slowly than its pilot said is carried on. The kernel here is an AR(1)."""

from typing import NamedTuple

import numpy as np
import pytest

from pcgam.progress import progress_bar
from pcgam.samplers.draws import Draws
from pcgam.samplers.ensemble import Ensemble, Pace


class State(NamedTuple):
    x: np.ndarray
    step: int
    statistics: dict


class SlowsAfterWarmUp(NamedTuple):
    final_rho: float
    rho: float = 0.0
    pace: Pace = Pace(window=14, slowest=3.0, most_thinning=8)

    def step(self, state, rng):
        x = self.rho * state.x + np.sqrt(1 - self.rho**2) * rng.normal(size=state.x.shape)
        flagged = np.full(len(x), state.step == 1010)
        return State(x, state.step + 1, {"diverging": flagged, "step": np.full(len(x), state.step)})

    def draws(self, state):
        return Draws(state.x, state.x[:, :0], state.x[:, :0], statistics=state.statistics)

    def finished(self, state, recent, ensemble):
        return self._replace(rho=self.final_rho), state._replace(step=1000)


def run(rho):
    rng = np.random.default_rng(0)
    with progress_bar(4000, "", progress=False) as bar:
        ensemble = Ensemble(1, chains=4, runs=8, draws=1000, n_fixed=1, rng=rng, bar=bar)
        start = State(rng.normal(size=(32, 1)), 0, {})
        _, (draws,) = ensemble.run(SlowsAfterWarmUp(rho), start)
    return draws


def test_a_slow_run_is_thinned_evenly_and_keeps_its_flags():
    draws = run(rho=0.8)
    thinning = draws.settings["thinning"]
    # The autocorrelation time is (1 + rho) / (1 - rho), which is 9 steps.
    assert 3 <= thinning <= 5
    steps = draws.statistics["step"][0, :125]
    assert set(np.diff(steps)) == {thinning}
    assert draws.statistics["diverging"].sum() == 32
    runs = draws.coefficients.reshape(32, 125)
    found = np.mean(runs[:, 1:] * runs[:, :-1]) / np.mean(runs**2)
    assert found == pytest.approx(0.8**thinning, abs=0.05)


def test_a_quick_run_is_left_alone():
    assert run(rho=0.3).settings["thinning"] == 1


def test_a_run_that_is_thinned_by_over_half_the_limit_is_still_carried_on():
    ensemble = Ensemble(1, chains=4, runs=8, draws=1000, n_fixed=1, rng=None, bar=None)
    pace = SlowsAfterWarmUp(0).pace
    factors = [ensemble._further_thinning(np.array([[9.0]]), each, pace) for each in (1, 5, 8)]
    assert factors == [3, 2, 1]
