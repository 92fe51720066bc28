"""Find and cross between separate modes of a Gaussian posterior.

A signal much wigglier than the prior expects can be read as all noise or as all signal, with
nothing likely in between, and no update of one parameter at a time gets across. So walkers start
from both ends. If they stay apart, the modes are weighed with all coefficients integrated out.

A *point* holds each smooth's log scale, and last the log of the noise sd.
"""

from typing import NamedTuple

import numpy as np

from pcgam.linalg import Array, add_diagonal, dense
from pcgam.samplers.block_cholesky import block_cholesky
from pcgam.samplers.gibbs.problem import GaussianProblem

# A mode with this much less log mass than another would hold less than one draw of a run.
NEGLIGIBLE = 9.0
WIDEST_JUMP = 300


class Split(NamedTuple):
    """Two groups of walkers, and the map ``centres[0] + x -> centres[1] + stretch * x``."""

    in_second: Array
    centres: Array
    stretch: Array


def find_split(history: Array) -> Split | None:
    """Look for a wide gap between walkers, in points with shape (steps, walkers, parameters)."""
    means, within = history.mean(axis=0), np.sqrt(history.var(axis=0, ddof=1).mean(axis=0))
    ordered = np.sort(means, axis=0)
    gaps = np.diff(ordered, axis=0) / np.where(within > 1e-12, within, np.inf)
    below, parameter = np.unravel_index(gaps.argmax(), gaps.shape)
    if not gaps[below, parameter] > 3:
        return None
    in_second = means[:, parameter] > ordered[below, parameter]
    groups = [history[:, chosen] for chosen in (~in_second, in_second)]
    centres = np.array([np.median(group, axis=(0, 1)) for group in groups])
    spreads = np.maximum([group.std(axis=(0, 1)) for group in groups], within / 20 + 1e-12)
    apart = np.abs(centres[1] - centres[0]) > spreads.sum(axis=0)
    apart[parameter] = True
    centres = np.where(apart, centres, np.median(history, axis=(0, 1)))
    return Split(in_second, centres, np.where(apart, spreads[1] / spreads[0], 1))


def log_mass_ratio(problem: GaussianProblem, split: Split) -> float:
    """Return roughly how much more log mass the second mode has than the first."""
    gram, densities = add_diagonal(problem.coupling, problem.information), []
    for point, shrinkage, moment in zip(
        split.centres, *_priors(problem, split.centres), strict=True
    ):
        _, information, pull, _ = block_cholesky(problem.layout, gram, moment, shrinkage)
        precision = information + shrinkage
        densities.append(
            _log_marginal(problem, point[None], pull**2 @ (1 / precision), np.log(precision).sum())
        )
    return float(densities[1][0] - densities[0][0] + np.log(split.stretch).sum())


def jump(
    problem: GaussianProblem, split: Split, points: Array, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """Propose the split's map, or with equal chance its inverse, to each walker.

    Returns which walkers accept, and their new points and coefficients.
    """
    forward = rng.random(len(points)) < 0.5
    stretch = split.stretch ** np.where(forward, 1, -1)[:, None]
    proposals = split.centres[1 * forward] + stretch * (points - split.centres[1 * ~forward])
    gram, pairs = (
        dense(add_diagonal(problem.coupling, problem.information)),
        np.array([points, proposals]),
    )
    # From the wrong side the map leads further out, where there is no mass and nothing factorises.
    # Both ends of a move must pass this test, so it treats the two directions alike.
    sound = np.abs(pairs - split.centres.mean(axis=0)).max(axis=(0, 2)) < 40
    sound &= 2 * pairs[:, :, :-1].max(axis=(0, 2)) + np.log(gram.max()) < 28
    accepted, pairs = (
        np.zeros(len(points), dtype=bool),
        pairs[:, sound].reshape(-1, points.shape[1]),
    )
    shrinkage, moments = _priors(problem, pairs)
    factors = np.linalg.cholesky(gram + shrinkage[:, :, None] * np.eye(len(gram)))
    whitened = np.linalg.solve(factors, moments[:, :, None])
    log_determinants = 2 * np.log(np.einsum("wii->wi", factors)).sum(axis=1)
    old, new = _log_marginal(
        problem, pairs, (whitened**2).sum(axis=(1, 2)), log_determinants
    ).reshape(2, -1)
    accepted[sound] = -rng.standard_exponential(len(old)) < new - old + np.log(stretch[sound]).sum(
        axis=1
    )

    chosen = len(old) + np.flatnonzero(accepted[sound])
    shocks = np.exp(pairs[chosen, -1:, None]) * rng.standard_normal(whitened[chosen].shape)
    theta = np.linalg.solve(factors[chosen].transpose(0, 2, 1), whitened[chosen] + shocks)
    return accepted, proposals[accepted], theta[:, :, 0]


def _priors(problem: GaussianProblem, points: Array) -> tuple[Array, Array]:
    """Return the prior precisions, and the moments with the prior's pull, in units of the noise."""
    variance = np.exp(2 * points[:, -1:])
    smooths = np.repeat(np.exp(-2 * points[:, :-1]), problem.layout.sizes, axis=1)
    shift = np.r_[problem.fixed_shift[:, 0], np.zeros(smooths.shape[1])]
    return np.hstack([problem.fixed_precision * variance, smooths]), problem.moment[
        :, 0
    ] + shift * variance


def _log_marginal(
    problem: GaussianProblem, points: Array, explained: Array, log_determinant: Array
) -> Array:
    layout, log_scale, log_sigma = problem.layout, points[:, :-1], points[:, -1]
    count = problem.n_rows - layout.n_fixed + 2 * problem.noise_shape
    squares = problem.sum_squares[0] - explained + 2 * problem.noise_rate
    density = -count * log_sigma - (squares * np.exp(-2 * log_sigma) + log_determinant) / 2
    for block in layout.blocks:
        own = log_scale[:, block.smooths].T
        density += (
            block.hyperprior.log_density(own + log_sigma * (not block.hyperprior.relative))
            - block.size * own
        ).sum(axis=0)
    return density
