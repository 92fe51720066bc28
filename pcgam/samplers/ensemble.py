"""Run many independent walkers at once, then lay their runs end to end as chains.

A NumPy call costs nearly as much on one walker as on thirty, so each chain is made of several
walkers' runs. Having many also makes tuning reliable, and all of it is done before a draw is kept:

1. *Settling.* The kernel is retuned, and the window doubled, for as long as the walkers drift.
2. *Pilot.* The kernel runs until its autocorrelation time is known, which sets the thinning.
3. *Sampling.* Nothing changes, and nothing is thrown away.
"""

import math
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
from tqdm import tqdm

from pcgam.linalg import Array
from pcgam.samplers.diagnostics import autocorrelation_times, is_drifting, normal_scores
from pcgam.samplers.draws import Draws

# With fewer walkers or shorter runs, the walkers could not be judged against each other.
_FEWEST_WALKERS, _SHORTEST_RUN = 16, 25
_MOST_RESTARTS = 5
# An autocorrelation time can be measured once the pilot is this many times as long.
_PILOT_TIMES = 6
# A pilot misses rare long excursions, so a slow sampler is thinned this much more than it suggests.
_MARGIN = 1.5
# Watching costs little next to a step, up to about this many coefficients of each kind.
_WATCHED_FIXED, _WATCHED_OTHERS = 24, 8


class Kernel(Protocol):
    """A Markov kernel that moves all its walkers together, from one state to a new one."""

    @property
    def pace(self) -> "Pace":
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


class Pace(NamedTuple):
    """The first window's steps, the most steps to an effective draw, and the most thinning."""

    window: int
    slowest: float
    most_thinning: int


def runs_per_chain(wanted: int, chains: int, draws: int) -> int:
    """Return how many walkers make one chain, with about `wanted` in all if they have work."""
    busy = min(math.ceil(wanted / chains), draws // (2 * _SHORTEST_RUN))
    return max(math.ceil(_FEWEST_WALKERS / chains), busy)


def run_length(draws: int, runs: int) -> int:
    """Return how many draws each walker gives to a chain. The last run is cut short to fit."""
    return max(math.ceil(draws / runs), _SHORTEST_RUN)


class Ensemble(NamedTuple):
    """The walkers, ordered as (responses, chains, runs), and the `draws` that each chain needs."""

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
        """Take some steps of warm-up."""
        self.bar.total += steps
        recent = []
        for _ in range(steps):
            state = kernel.step(state, self.rng)
            recent.append(kernel.draws(state))
            self.bar.update()
        return state, recent

    def run(self, kernel: Kernel, state: Any) -> tuple[Any, list[Draws]]:
        """Finish warming up, and sample. Returns the final kernel, and draws for each response."""
        length = run_length(self.draws, self.runs)
        self.bar.total += length
        kernel, state, recent, restarts = self._settle(kernel, state)
        kernel, state, time = self._pilot(kernel, state, recent)
        pace = kernel.pace
        thinning = 1 if time <= pace.slowest else math.ceil(_MARGIN * time / pace.slowest)
        thinning = min(thinning * self.extra_thinning, pace.most_thinning)
        self.bar.total += (thinning - 1) * length
        kept = self._sample(kernel, state, length, thinning)

        trace = self._watched(kept)
        settings = {
            "runs_per_chain": self.runs,
            "thinning": thinning,
            "restarts": restarts,
            "drifting": int(is_drifting(trace)),
        }
        times = self._times(trace).max(axis=1, initial=1.0)
        return kernel, [
            self._chains(kept, response, settings | {"autocorrelation_time": float(own)})
            for response, own in enumerate(times)
        ]

    def _settle(self, kernel: Kernel, state: Any) -> tuple[Kernel, Any, list[Draws], int]:
        for restarts in range(_MOST_RESTARTS + 1):
            state, recent = self.advance(kernel, state, kernel.pace.window * 2**restarts)
            if restarts == _MOST_RESTARTS or not is_drifting(self._trace(recent)):
                break
            kernel, state = kernel.retuned(state, recent, self)
        return kernel, state, recent, restarts

    def _pilot(self, kernel: Kernel, state: Any, recent: list[Draws]) -> tuple[Kernel, Any, float]:
        """Run on until the slowest autocorrelation time is known, and hasten the kernel if need be."""
        longest = 2 * run_length(self.draws, self.runs)
        while True:
            # With many responses each estimate is noisy, and their maximum would always look slow.
            time = float(np.median(self._times(self._trace(recent)), axis=0).max(initial=1.0))
            measured = len(recent) >= min(_PILOT_TIMES * time, longest)
            if time > kernel.pace.slowest and (measured or len(recent) > kernel.pace.window):
                faster, state = kernel.sped_up(state, recent, time, self)
                if faster is not kernel:
                    kernel, (state, recent) = (
                        faster,
                        self.advance(faster, state, faster.pace.window),
                    )
                    continue
            if measured:
                return *kernel.finished(state, recent, self), time
            state, more = self.advance(kernel, state, len(recent))
            recent = recent + more

    def _sample(self, kernel: Kernel, state: Any, length: int, thinning: int) -> Draws:
        """Return draws with shape (walkers, steps, ...)."""
        kept: dict[Any, Array] = {}
        for position in range(length):
            flagged: dict[str, Array] = {}
            for _ in range(thinning):
                state = kernel.step(state, self.rng)
                self.bar.update()
                # A flag, such as a divergence, tells of any step since the last draw.
                for name, value in state.statistics.items():
                    if value.dtype == bool:
                        flagged[name] = value | flagged.get(name, False)
            now = kernel.draws(state)
            for name, value in [*enumerate(now.unknowns), *(now.statistics | flagged).items()]:
                if not position:
                    kept[name] = np.empty((len(value), length, *value.shape[1:]), value.dtype)
                kept[name][:, position] = value
        return Draws(kept.pop(0), kept.pop(1), kept.pop(2), kept)

    def _chains(self, kept: Draws, response: int, settings: dict[str, float]) -> Draws:
        def chained(values: Array) -> Array:
            shape = self.n_responses, self.chains, self.runs * values.shape[1], *values.shape[2:]
            return values.reshape(shape)[response, :, : self.draws]

        coefficients, log_sd, free = map(chained, kept.unknowns)
        statistics = {name: chained(values) for name, values in kept.statistics.items()}
        return Draws(coefficients, log_sd, free, statistics, settings)

    def _watched(self, draws: Draws) -> Array:
        """Pick what is likeliest to mix slowly: all hyperparameters, and a spread of coefficients."""
        width = draws.coefficients.shape[-1]
        fixed = np.arange(0, self.n_fixed, 1 + self.n_fixed // _WATCHED_FIXED)
        others = np.arange(self.n_fixed, width, 1 + (width - self.n_fixed) // _WATCHED_OTHERS)
        own, count = draws.free.shape[-1] - self.n_latent, draws.free.shape[-1]
        free = np.r_[:own, own : count : 1 + self.n_latent // _WATCHED_OTHERS]
        coefficients = draws.coefficients[..., np.r_[fixed, others]]
        return np.concatenate([coefficients, draws.log_sd, draws.free[..., free]], -1)

    def _trace(self, recent: list[Draws]) -> Array:
        return np.stack([self._watched(draws) for draws in recent], axis=1)

    def _times(self, trace: Array) -> Array:
        """Return autocorrelation times, (responses, watched), of ranks, as the summary's ESS has."""
        _, steps, count = trace.shape
        by_quantity = trace.reshape(self.n_responses, -1, count).transpose(0, 2, 1)
        scores = normal_scores(by_quantity.reshape(self.n_responses * count, -1))
        side_by_side = scores.T.reshape(-1, steps, self.n_responses * count)
        return autocorrelation_times(side_by_side).reshape(self.n_responses, count)
