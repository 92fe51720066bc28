"""Warm up and run many independent walkers at once, then lay them end to end as chains.

A NumPy call costs nearly as much on one walker as on thirty, so each chain is made of several
walkers' runs. Having many also makes tuning reliable: warm-up lasts until they stop drifting, and a
run is thinned if their means differ by more than well-mixed runs' would.
"""

import math
from typing import Protocol

import numpy as np
from tqdm import tqdm

from pcgam.linalg import Array
from pcgam.samplers.layout import Draws, State

_SHORTEST_RUN = 25
_EXTRA_WINDOWS = 5
# Thin when fewer than one draw in this many is effective.
_SLOWEST = 3.0


class Kernel(Protocol):
    """A Markov kernel that moves all its walkers together."""

    windows: tuple[int, ...]
    most_thinning: int

    def step(self) -> State:
        """Move every walker once."""

    def adapt(self, recent: list[State], last: bool) -> None:
        """Retune from one window of warm-up. After the last, the kernel must stay as it is."""

    def lengthen(self, slowness: float) -> float:
        """Take longer moves to make up for slow mixing, if possible; return the slowness left."""


def walkers_per_chain(wanted: int, chains: int, draws: int) -> int:
    """Return how many walkers make one chain, with about `wanted` in all if they have work."""
    return max(
        math.ceil(16 / chains), min(math.ceil(wanted / chains), draws // (2 * _SHORTEST_RUN))
    )


def run_ensemble(kernel: Kernel, shape: tuple[int, int, int], draws: int, bar: tqdm) -> list[Draws]:
    """Return draws for each response, from walkers ordered as (responses, chains, runs)."""
    n_responses, chains, runs = shape
    length = max(math.ceil(draws / runs), _SHORTEST_RUN)
    bar.total = sum(kernel.windows) + length
    state = _warm_up(kernel, bar)

    fields = {"coefficients": state.coefficients, "log_sd": state.log_sd, "free": state.free}
    kept = {
        name: np.empty((len(value), length, *value.shape[1:]))
        for name, value in (fields | state.statistics).items()
    }
    thin, filled = 1, 0
    while True:
        for position in range(filled, length):
            for _ in range(thin):
                state = kernel.step()
                bar.update()
            for name, value in (state._asdict() | state.statistics).items():
                if name in kept:
                    kept[name][:, position] = value
        slowness = _slowness(
            _watched(kept["coefficients"], kept["log_sd"], kept["free"]), n_responses
        )
        if slowness <= _SLOWEST or thin >= kernel.most_thinning:
            break
        left = kernel.lengthen(slowness)
        factor = min(math.ceil(left / (0.75 * _SLOWEST)), math.ceil(kernel.most_thinning / thin))
        # Every factor-th draw so far belongs to the thinned run, unless the kernel has changed.
        thin, filled = thin * factor, length // factor if left == slowness else 0
        for values in kept.values():
            values[:, :filled] = values[:, length - filled * factor + factor - 1 :: factor][
                :, :filled
            ]
        bar.total += thin * (length - filled)

    results = []
    for response in range(n_responses):
        chained = {
            name: values.reshape(n_responses, chains, runs * length, *values.shape[2:])[
                response, :, :draws
            ]
            for name, values in kept.items()
        }
        main = [chained.pop(name) for name in fields]
        results.append(Draws(*main, chained, {"runs_per_chain": runs, "thinning": thin}))  # type: ignore[call-arg, arg-type]
    return results


def _warm_up(kernel: Kernel, bar: tqdm) -> State:
    windows = list(kernel.windows)
    for number, length in enumerate(windows):
        recent = []
        for _ in range(length):
            recent.append(kernel.step())
            bar.update()
        if len(windows) - 1 == number < len(kernel.windows) + _EXTRA_WINDOWS - 1 and _drifting(
            recent
        ):
            windows.append(2 * length)
            bar.total += 2 * length
        kernel.adapt(recent, last=number == len(windows) - 1)
    return recent[-1]


def _watched(coefficients: Array, log_sd: Array, free: Array) -> Array:
    """Pick what is likeliest to mix slowly: all scales, and a spread of the coefficients."""
    width = coefficients.shape[-1]
    some = np.unique(np.r_[: min(width, 8), 0 : width : max(1, width // 8)])
    return np.concatenate([coefficients[..., some], log_sd, free], axis=-1)


def _drifting(recent: list[State]) -> bool:
    trace = np.array([_watched(s.coefficients, s.log_sd, s.free) for s in recent])
    half = len(trace) // 2
    change = trace[half:].mean(axis=0) - trace[:half].mean(axis=0)
    error = change.std(axis=0, ddof=1) / np.sqrt(len(change))
    return bool(np.any(np.abs(change.mean(axis=0)) > 4.5 * error))


def _slowness(trace: Array, n_responses: int) -> float:
    """Estimate the worst autocorrelation time by batch means."""
    _, length, watched = trace.shape
    batches = max(1, length // 40) if length < 400 else 8
    size = length // batches
    grouped = trace[:, : batches * size].reshape(n_responses, -1, size, watched)
    total = grouped.var(axis=(1, 2))
    times = size * grouped.mean(axis=2).var(axis=1, ddof=1) / np.where(total > 0, total, np.inf)
    # With many responses each estimate is noisy, and their maximum would always look slow.
    return float(times.mean(axis=0).max(initial=1.0))
