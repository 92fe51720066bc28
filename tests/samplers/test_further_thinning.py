"""A run that mixes more slowly than its pilot said is carried on. The kernel here is an AR(1)."""

from typing import NamedTuple

import numpy as np
import pytest

from pcgam.progress import progress_bar
from pcgam.samplers.draws import Draws
from pcgam.samplers.ensemble import Ensemble
from pcgam.samplers.thinning import Pace, thinned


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


def run(rho, unit=1):
    rng = np.random.default_rng(0)
    with progress_bar(4000, "", progress=False) as bar:
        ensemble = Ensemble(1, chains=4, runs=8, draws=1000, n_fixed=1, rng=rng, bar=bar)
        start = State(rng.normal(size=(32, 1)), 0, {})
        kernel = SlowsAfterWarmUp(rho)
        _, (draws,) = ensemble.run(kernel._replace(pace=kernel.pace._replace(unit=unit)), start)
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


def test_thinning_by_a_fraction_spaces_the_draws_as_evenly_as_it_can():
    draws = run(rho=0.62, unit=0.25)
    # The autocorrelation time is 4.3 steps, and 4.3 / 2.8 is just over 1.5.
    thinning = draws.settings["thinning"]
    assert thinning in (1.5, 1.75)
    steps = draws.statistics["step"][0, :125]
    assert set(np.diff(steps)) == {1, 2}
    assert np.diff(steps).mean() == pytest.approx(thinning, abs=0.02)
    assert draws.statistics["diverging"].sum() == 32
    assert draws.coefficients.std() == pytest.approx(1, abs=0.05)


def test_a_flag_goes_to_the_next_draw_that_is_kept():
    steps = np.arange(10)[None]
    values = steps[..., None]
    for flagged in range(1, 10):
        kept = thinned(Draws(values, values, values, {"flag": steps == flagged}), 1.5)
        assert kept.coefficients.ravel().tolist() == [2, 3, 5, 6, 8, 9]
        (holder,) = kept.coefficients.ravel()[kept.statistics["flag"][0]]
        assert holder - flagged in (0, 1)


@pytest.mark.parametrize(
    ("thinning", "kept_time", "factor"),
    [(1, 3.5, 1), (1, 9, 3.25), (5, 9, 1.75), (8, 4.8, 1.5), (8, 9, 1), (12, 4, 1), (1, 100, 8)],
)
def test_the_limit_is_overrun_only_if_that_promises_enough(thinning, kept_time, factor):
    pace = Pace(window=14, slowest=3.0, most_thinning=8, unit=0.25)
    assert pace.further_factor(thinning, kept_time) == factor
