"""Run many independent walkers at once, then lay their runs end to end as chains.

A NumPy call costs nearly as much on one walker as on thirty, so each chain is made of several
walkers' runs. Having many also makes tuning reliable, and all of it is done before a draw is kept:

1. *Settling.* The kernel is retuned, and the window doubled, for as long as the walkers drift.
2. *Pilot.* The kernel runs until its autocorrelation time is known, which sets the thinning.
3. *Sampling.* The kernel no longer changes. If the draws prove the pilot too hopeful, the run is
   carried on, and the whole of it is thinned further.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple, Protocol, Self, TypeVar

import numpy as np
from tqdm import tqdm

from pcgam.linalg import Array
from pcgam.progress import count_warm_up_step, show_share_done
from pcgam.samplers.diagnostics import autocorrelation_times, is_drifting, normal_scores
from pcgam.samplers.draws import Draws
from pcgam.samplers.thinning import Pace, steps_to_draw, thinned

# With fewer walkers than this, they could not be judged against each other.
_FEWEST_WALKERS = 16
# Nor could they if each gave fewer draws than this.
_SHORTEST_RUN = 25
# While the walkers drift, the window is doubled at most this many times.
_MOST_RESTARTS = 5
# An autocorrelation time can be measured once the pilot is this many times as long.
_PILOT_TIMES = 6
# A pilot is at most twice as long as a walker's share of this many draws.
_USUAL_DRAWS = 4000
# Fewer draws than this are a quick look, and measure their autocorrelation too roughly.
_FEWEST_TO_EXTEND = 2000
# About this many fixed effects are watched for slow mixing, which costs little next to a step.
_WATCHED_FIXED = 24
# So are about this many of the other coefficients, and as many of the latent free values.
_WATCHED_OTHERS = 8

_Step = TypeVar("_Step")


class Kernel(Protocol):
    """A Markov kernel that moves all its walkers together, from one state to a new one.

    A state is the kernel's own, except that it must have `statistics`: a dict of arrays, with the
    walkers along their first axis. `recent` holds the draws of the latest steps of warm-up.
    """

    @property
    def pace(self) -> Pace:
        """How the driver should run it."""

    def step(self, state: Any, rng: np.random.Generator) -> Any:
        """Move every walker once."""

    def draws(self, state: Any) -> Draws:
        """Return where the walkers are."""

    def retuned(self, state: Any, recent: list[Draws], ensemble: "Ensemble") -> tuple[Self, Any]:
        """Return a kernel that suits the recent draws, and the state as that kernel holds it."""

    def sped_up(
        self, state: Any, recent: list[Draws], time: float, ensemble: "Ensemble"
    ) -> tuple[Self, Any]:
        """Given too long an autocorrelation time, return a kernel that may mix faster, or this one."""

    def finished(self, state: Any, recent: list[Draws], ensemble: "Ensemble") -> tuple[Self, Any]:
        """Return the kernel that the kept draws come from, which must be exact."""


def runs_per_chain(wanted: int, chains: int, draws: int) -> int:
    """Return how many walkers make one chain, aiming at `wanted` walkers over all the chains.

    Walkers are added only while each still gives twice the shortest run of a chain's `draws`. But
    there are always enough of them to be judged against each other.
    """
    wanted_runs = math.ceil(wanted / chains)
    runs_with_work = draws // (2 * _SHORTEST_RUN)
    fewest_runs = math.ceil(_FEWEST_WALKERS / chains)
    return max(fewest_runs, min(wanted_runs, runs_with_work))


def most_runs(draws: int) -> int:
    """Return the most walkers that can share a chain's `draws`, each with a run that can be judged."""
    return draws // _SHORTEST_RUN


def run_length(draws: int, runs: int) -> int:
    """Return how many draws each walker gives to a chain. The last run is cut short to fit."""
    return max(math.ceil(draws / runs), _SHORTEST_RUN)


def later_steps(steps: list[_Step]) -> list[_Step]:
    """Return what tuning is based on: all but the first third of a window of warm-up."""
    return steps[len(steps) // 3 :]


class Ensemble(NamedTuple):
    """The walkers, ordered as (responses, chains, runs), and the `draws` that each chain needs.

    Attributes
    ----------
    n_responses : int
        How many responses are sampled side by side, each with its own chains.
    runs : int
        How many walkers make one chain.
    n_fixed : int
        The first so many coefficients are the fixed effects.
    n_latent : int
        The last so many free values stand for missing data.
    extra_thinning : int
        A factor on the thinning that the pilot suggests.
    """

    n_responses: int
    chains: int
    runs: int
    draws: int
    n_fixed: int
    rng: np.random.Generator
    bar: tqdm
    n_latent: int = 0
    extra_thinning: int = 1

    @property
    def n_walkers(self) -> int:
        return self.n_responses * self.chains * self.runs

    def advance(self, kernel: Kernel, state: Any, steps: int) -> tuple[Any, list[Draws]]:
        """Take some steps of warm-up. Return the last state, and the draws of every step."""
        recent = []
        for _ in range(steps):
            state = kernel.step(state, self.rng)
            recent.append(kernel.draws(state))
            count_warm_up_step(self.bar)
        return state, recent

    def run(self, kernel: Kernel, state: Any) -> tuple[Any, list[Draws]]:
        """Finish warming up, and sample. Returns the final kernel, and draws for each response."""
        length = run_length(self.draws, self.runs)
        kernel, state, recent, restarts = self._settle(kernel, state)
        kernel, state, time = self._pilot(kernel, state, recent)
        thinning = kernel.pace.thinning(time, self.extra_thinning)
        state, kept = self._sample(kernel, state, length, thinning)
        trace = self._watched(kept)
        times = self._autocorrelation_times(trace)
        while self.chains * self.draws >= _FEWEST_TO_EXTEND:
            factor = kernel.pace.further_factor(thinning, _slowest_time(times))
            if factor == 1:
                break
            thinning *= factor
            state, kept = self._sample(kernel, state, length, thinning, thinned(kept, factor))
            trace = self._watched(kept)
            times = self._autocorrelation_times(trace)

        settings = {
            "runs_per_chain": self.runs,
            "thinning": int(thinning) if thinning % 1 == 0 else thinning,
            "restarts": restarts,
            "drifting": int(is_drifting(trace)),
        }
        slowest_times = times.max(axis=1, initial=1.0)
        all_draws = []
        for response, slowest_time in enumerate(slowest_times):
            draws = self._as_chains(kept, response)
            draws.settings = settings | {"autocorrelation_time": float(slowest_time)}
            all_draws.append(draws)
        return kernel, all_draws

    def _settle(self, kernel: Kernel, state: Any) -> tuple[Kernel, Any, list[Draws], int]:
        """Retune until the walkers stop drifting; also return the last window, and the restarts."""
        for restarts in range(_MOST_RESTARTS + 1):
            state, recent = self.advance(kernel, state, kernel.pace.window * 2**restarts)
            if restarts == _MOST_RESTARTS or not is_drifting(self._trace(recent)):
                break
            kernel, state = kernel.retuned(state, recent, self)
        return kernel, state, recent, restarts

    def _pilot(self, kernel: Kernel, state: Any, recent: list[Draws]) -> tuple[Kernel, Any, float]:
        """Run on until the slowest autocorrelation time is known, and speed up a slow kernel."""
        # More draws get no longer a pilot, so that the cost stays in proportion to them.
        usual_length = math.ceil(_USUAL_DRAWS / (self.chains * self.runs))
        longest_pilot = 2 * min(run_length(self.draws, self.runs), max(usual_length, _SHORTEST_RUN))
        while True:
            time = _slowest_time(self._autocorrelation_times(self._trace(recent)))
            is_measured = len(recent) >= min(_PILOT_TIMES * time, longest_pilot)
            is_past_first_window = len(recent) > kernel.pace.window
            # A kernel is judged slow only on a measured time, or on more than one window.
            if time > kernel.pace.slowest and (is_measured or is_past_first_window):
                faster, state = kernel.sped_up(state, recent, time, self)
                if faster is not kernel:
                    kernel = faster
                    state, recent = self.advance(kernel, state, kernel.pace.window)
                    continue
            if is_measured:
                kernel, state = kernel.finished(state, recent, self)
                return kernel, state, time
            # The pilot is too short to measure the time, so its length is doubled.
            state, more = self.advance(kernel, state, len(recent))
            recent = recent + more

    def _sample(
        self, kernel: Kernel, state: Any, length: int, thinning: float, earlier: Draws | None = None
    ) -> tuple[Any, Draws]:
        """Return the last state, and draws with shape (walkers, steps, ...) after any `earlier`."""

        def room_for_run(values: Array) -> Array:
            return np.empty((len(values), length, *values.shape[1:]), values.dtype)

        def with_room(values: Array) -> Array:
            whole = room_for_run(values[:, 0])
            whole[:, : values.shape[1]] = values
            return whole

        first = 0
        if earlier is not None:
            first = earlier.coefficients.shape[1]
            kept = earlier.mapped(with_room)
        for index in range(first, length):
            state, draws = self._next_draw(kernel, state, steps_to_draw(index, thinning))
            show_share_done(self.bar, (index + 1) / length)
            if index == 0:
                kept = draws.mapped(room_for_run)
            kept.coefficients[:, index] = draws.coefficients
            kept.log_sd[:, index] = draws.log_sd
            kept.free[:, index] = draws.free
            for name, values in draws.statistics.items():
                kept.statistics[name][:, index] = values
        return state, kept

    def _next_draw(self, kernel: Kernel, state: Any, steps: int) -> tuple[Any, Draws]:
        """Take some steps. A flag, such as a divergence, is set if any of them set it."""
        flags: dict[str, Array] = {}
        for _ in range(steps):
            state = kernel.step(state, self.rng)
            for name, values in state.statistics.items():
                if values.dtype == bool:
                    flags[name] = values | flags.get(name, False)
        draws = kernel.draws(state)
        return state, replace(draws, statistics=draws.statistics | flags)

    def _as_chains(self, kept: Draws, response: int) -> Draws:
        """Lay one response's runs end to end: from (walkers, steps, ...) to (chain, draw, ...)."""

        def end_to_end(values: Array) -> Array:
            chain_length = self.runs * values.shape[1]
            shape = (self.n_responses, self.chains, chain_length, *values.shape[2:])
            return values.reshape(shape)[response, :, : self.draws]

        return kept.mapped(end_to_end)

    def _watched(self, draws: Draws) -> Array:
        """Pick what is likeliest to mix slowly: all hyperparameters, and a spread of coefficients."""
        width = draws.coefficients.shape[-1]
        fixed = _evenly_spaced(start=0, stop=self.n_fixed, most=_WATCHED_FIXED)
        penalised = _evenly_spaced(start=self.n_fixed, stop=width, most=_WATCHED_OTHERS)
        coefficients = draws.coefficients[..., np.concatenate([fixed, penalised])]

        n_free = draws.free.shape[-1]
        first_latent = n_free - self.n_latent
        latent = _evenly_spaced(start=first_latent, stop=n_free, most=_WATCHED_OTHERS)
        free = draws.free[..., np.concatenate([np.arange(first_latent), latent])]
        return np.concatenate([coefficients, draws.log_sd, free], axis=-1)

    def _trace(self, recent: list[Draws]) -> Array:
        """Return what is watched of some steps, with shape (walkers, steps, watched)."""
        return np.stack([self._watched(draws) for draws in recent], axis=1)

    def _autocorrelation_times(self, trace: Array) -> Array:
        """Return times with shape (responses, watched). They are of ranks, as the summary's ESS is."""
        _, n_steps, n_watched = trace.shape
        # Each response's copy of each quantity is ranked, and then timed, as a series by itself.
        n_series = self.n_responses * n_watched
        by_quantity = trace.reshape(self.n_responses, -1, n_watched).transpose(0, 2, 1)
        scores = normal_scores(by_quantity.reshape(n_series, -1))
        block_diagonal = scores.T.reshape(-1, n_steps, n_series)
        return autocorrelation_times(block_diagonal).reshape(self.n_responses, n_watched)


def _slowest_time(times: Array) -> float:
    """Return one autocorrelation time, given those with shape (responses, watched)."""
    # With many responses each estimate is noisy, and their maximum would always look slow.
    return float(np.median(times, axis=0).max(initial=1.0))


def _evenly_spaced(start: int, stop: int, most: int) -> Array:
    """Return at `most` so many indices, spread over a range."""
    stride = 1 + (stop - start) // most
    return np.arange(start, stop, stride)
