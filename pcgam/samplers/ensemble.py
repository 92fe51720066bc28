"""Warm up and run many independent walkers at once, then lay them end to end as chains.

A NumPy call costs nearly as much on one walker as on thirty, so each chain is made of several
walkers' runs. Having many also makes tuning reliable: warm-up lasts until they stop drifting, and a
run is thinned if their means differ by more than well-mixed runs' would.
"""

import math
from typing import Protocol

import numpy as np
from scipy import special
from tqdm import tqdm

from pcgam.linalg import Array
from pcgam.samplers.draws import Draws

_SHORTEST_RUN = 25
_EXTRA_WINDOWS = 5
_RESTARTS = 3


class Kernel(Protocol):
    """A Markov kernel that moves all its walkers together."""

    windows: tuple[int, ...]
    most_thinning: int
    # Thin when fewer than one draw in this many is effective.
    slowest: float

    def step(self) -> Draws:
        """Move every walker once."""

    def adapt(self, recent: list[Draws], last: bool) -> None:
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
    thin, filled, restarts = 1, 0, 0
    while True:
        for position in range(filled, length):
            for _ in range(thin):
                state = kernel.step()
                bar.update()
            for name, value in (vars(state) | state.statistics).items():
                if name in kept:
                    kept[name][:, position] = value
        trace = _watched(*(kept[name] for name in fields))
        times, drifting = _autocorrelation_times(trace, n_responses), _drifting(trace)
        # With many responses each estimate is noisy, and their maximum would always look slow.
        slowness = float(np.median(times, axis=0).max(initial=1.0))
        slow = slowness > kernel.slowest and thin < kernel.most_thinning
        if not slow and (not drifting or restarts == _RESTARTS):
            break
        left = kernel.lengthen(slowness) if slow else 1.0
        factor = min(
            math.ceil(left / (0.75 * kernel.slowest)), math.ceil(kernel.most_thinning / thin)
        )
        factor = min(factor, 2) if left < 2 * kernel.slowest else factor
        # Every second draw so far can stay if the run only needs doubling. Otherwise it was warm-up.
        filled = length // 2 if factor == 2 and left == slowness and not drifting else 0
        for values in kept.values():
            values[:, :filled] = values[:, length - 2 * filled + 1 :: 2]
        thin, restarts = thin * factor, restarts + (not slow)
        bar.total += thin * (length - filled)

    results = []
    for response, own_times in enumerate(times):
        chained = {
            name: values.reshape(n_responses, chains, runs * length, *values.shape[2:])[response]
            for name, values in kept.items()
        }
        chained = {name: values[:, :draws] for name, values in chained.items()}
        coefficients, log_sd, free = (chained.pop(name) for name in fields)
        settings = {
            "runs_per_chain": runs,
            "thinning": thin,
            "autocorrelation_time": float(own_times.max(initial=1.0)),
            "drifting": int(drifting),
        }
        results.append(Draws(coefficients, log_sd, free, chained, settings))
    return results


def _warm_up(kernel: Kernel, bar: tqdm) -> Draws:
    windows = list(kernel.windows)
    for number, length in enumerate(windows, start=1):
        recent = []
        for _ in range(length):
            recent.append(kernel.step())
            bar.update()
        if number == len(windows) < len(kernel.windows) + _EXTRA_WINDOWS:
            trace = np.stack([_watched(*state.unknowns) for state in recent], axis=1)
            if _drifting(trace):
                windows.append(2 * length)
                bar.total += 2 * length
        kernel.adapt(recent, last=number == len(windows))
    return recent[-1]


def _watched(coefficients: Array, log_sd: Array, free: Array) -> Array:
    """Pick what is likeliest to mix slowly: all scales, and a spread of the coefficients."""
    width = coefficients.shape[-1]
    some = np.unique(np.r_[: min(width, 8), 0 : width : max(1, width // 8)])
    return np.concatenate([coefficients[..., some], log_sd, free], axis=-1)


def _drifting(trace: Array) -> bool:
    """Tell whether walkers moved the same way, in a trace with shape (walkers, steps, watched)."""
    third = trace.shape[1] // 3
    change = trace[:, -third:].mean(axis=1) - trace[:, :third].mean(axis=1)
    error = change.std(axis=0, ddof=1) / np.sqrt(len(change))
    # Chance alone sets this off about once in a thousand runs.
    limit = special.stdtrit(len(change) - 1, 1 - 0.0005 / max(trace.shape[2], 1))
    return bool(np.any(np.abs(change.mean(axis=0)) > limit * error))


def _autocorrelation_times(trace: Array, n_responses: int) -> Array:
    """Estimate them by batch means, for each response and watched quantity."""
    _, length, watched = trace.shape
    batches = max(1, length // 40) if length < 400 else 8
    size = length // batches
    grouped = trace[:, : batches * size].reshape(n_responses, -1, size, watched)
    total = grouped.var(axis=(1, 2))
    return size * grouped.mean(axis=2).var(axis=1, ddof=1) / np.where(total > 0, total, np.inf)
