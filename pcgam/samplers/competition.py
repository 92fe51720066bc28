"""Fit together the sds of blocks that can stand in for each other, as a map and its regions' effects.

Where the data are strong, either can fit them alone. With one held, the other then has nothing left to
explain, and its sd falls to zero. So their sds take steps of Fisher scoring on the marginal likelihood,
with the average information of Gilmour, Thompson and Cullis (1995).
"""

from typing import NamedTuple

import numpy as np

from pcgam.linalg import Array, Matrix, compact, place
from pcgam.samplers.block_cholesky import BlockCholesky, block_cholesky
from pcgam.samplers.compensation import responses
from pcgam.samplers.latent import LatentBlock, Layout
from pcgam.samplers.posterior import Posterior
from pcgam.samplers.scale_grid import GENEROUS_QUANTILE

# Blocks with fewer coefficients than this are left for the sampler's warm-up to sort out.
_LEAST_SIZE = 40
# Of two blocks that compete, neither is more than this many times as wide as the other.
_MOST_SIZE_RATIO = 3
# They compete once either has this share of its degrees of freedom.
_LEAST_SHARE = 0.35
# Each starts with at least this share of the strongest one's ratio of signal to noise.
_STARTING_SHARE = 0.3
# A step leaves at least this share of each variance.
_LEAST_LEFT = 0.15
# A coefficient with under this share of its block's largest information counts as having none.
_NO_INFORMATION = 1e-12
# Near its base model a block's degrees of freedom are only rounding, so they count as at least this.
_LEAST_EDF = 1e-9


class JointStep(NamedTuple):
    """The competing blocks' next log sds, their spreads, and their edf before the step."""

    log_sd: Array
    spread: Array
    edf: Array


def competing_blocks(posterior: Posterior, curvature: Matrix, log_sd: Array) -> list[LatentBlock]:
    """Return the maps or surfaces that compete with group effects, and those group effects."""
    wide = wide_blocks(posterior.layout)
    if len(wide) < 2:
        return []
    is_group = [_is_group_effect(block, posterior.transform) for block in wide]
    ratios = [_signal_to_noise(block, curvature, log_sd) for block in wide]
    is_strong = [np.mean(ratio / (1 + ratio)) > _LEAST_SHARE for ratio in ratios]

    def compete(one: int, other: int) -> bool:
        alike = are_alike(len(ratios[one]), len(ratios[other]))
        either_is_strong = is_strong[one] or is_strong[other]
        return is_group[one] != is_group[other] and alike and either_is_strong

    numbers = range(len(wide))
    return [wide[one] for one in numbers if any(compete(one, other) for other in numbers)]


def wide_blocks(layout: Layout) -> list[LatentBlock]:
    """Return the blocks that have one sd, and enough coefficients to compete."""
    return [block for block in layout.blocks if block.count == 1 and block.size >= _LEAST_SIZE]


def are_alike(size: int, other_size: int) -> bool:
    """Tell whether two blocks are near enough in size to compete."""
    return max(size, other_size) <= _MOST_SIZE_RATIO * min(size, other_size)


def _is_group_effect(block: LatentBlock, transform: Matrix) -> bool:
    """Tell whether each of a block's coefficients is one of the basis."""
    return bool(np.max((transform[:, block.columns] != 0).sum(axis=0)) == 1)


def _signal_to_noise(block: LatentBlock, curvature: Matrix, log_sd: Array) -> Array:
    """Return ``e s^2`` with the other blocks held, for each coefficient that the rows inform."""
    information = curvature.diagonal()[block.columns]
    is_informed = information >= _NO_INFORMATION * information.max()
    return information[is_informed] * np.exp(2 * log_sd[block.first])


def on_equal_terms(blocks: list[LatentBlock], curvature: Matrix, log_sd: Array) -> Array:
    """Raise any of these blocks' log sds that has fallen far behind the others."""
    strengths = [np.median(_signal_to_noise(block, curvature, log_sd)) for block in blocks]
    least = _STARTING_SHARE * max(strengths)
    raised = log_sd.copy()
    for block, strength in zip(blocks, strengths, strict=True):
        raised[block.first] += np.log(max(least / strength, 1)) / 2
    return raised


def within_priors(
    posterior: Posterior, blocks: list[LatentBlock], log_sd: Array, free: Array
) -> Array:
    """Lower these blocks' log sds to an upper quantile of their hyperpriors.

    A tight prior can make a real mode in which a block has lost, and a climb from here finds that.
    """
    log_noise_sd = -posterior.log_noise_precision(free[None])[0] / 2
    lowered = log_sd.copy()
    for block in blocks:
        generous = block.hyperprior.quantile(GENEROUS_QUANTILE)
        if block.hyperprior.relative:
            generous = generous + log_noise_sd[block.smooths]
        lowered[block.smooths] = np.minimum(log_sd[block.smooths], generous)
    return lowered


def joint_step(
    posterior: Posterior,
    blocks: list[LatentBlock],
    curvature: Matrix,
    theta: Array,
    log_sd: Array,
    free: Array,
) -> JointStep:
    """Move these blocks' log sds, given coefficients that were fitted at `log_sd`."""
    layout = posterior.layout
    smooths = [block.first for block in blocks]
    precision = layout.precision(log_sd[None])[0]
    gram = compact(curvature + place([(0, 0, posterior.fixed_precision)], curvature.shape))
    factors = block_cholesky(layout, gram, np.zeros(layout.width), precision, always_rotate=False)
    edf, squares, information = _scoring_terms(blocks, factors, precision, theta @ factors.rotation)

    _, prior_slopes = layout.log_hyperprior(log_sd[None], posterior.log_noise_precision(free[None]))
    slopes = squares - edf + prior_slopes[0, smooths]
    # The observed squares give way to their expectation, which serves far from the mode too.
    scales = np.sqrt(np.maximum(edf, _LEAST_EDF) / np.maximum(squares, _LEAST_EDF))
    information = _without_negative_directions(scales[:, None] * information * scales)
    # A PC prior's density of log s is s exp(-rate s), with the slope 1 - rate s. These are the sizes
    # of its two factors' curvatures, in the same units. They serve roughly for any other prior too.
    information += np.diag(1 + np.abs(prior_slopes[0, smooths] - 1) / 2)

    # The problem is nearly linear in the variances, so the step is a relative change in those.
    change = np.linalg.solve(information, slopes)
    change /= max(-change.min() / (1 - _LEAST_LEFT), 1)
    spreads = np.sqrt(np.diag(np.linalg.inv(2 * information)))
    return JointStep(
        log_sd=log_sd[smooths] + np.log1p(change) / 2,
        spread=spreads,
        edf=np.maximum(edf, _LEAST_EDF),
    )


def _without_negative_directions(information: Array) -> Array:
    """A loose block's variances are rough, and can leave the information short of definite."""
    values, vectors = np.linalg.eigh(information)
    return vectors * np.maximum(values, 0) @ vectors.T


def _scoring_terms(
    blocks: list[LatentBlock], factors: BlockCholesky, precision: Array, theta: Array
) -> tuple[Array, Array, Array]:
    """Return each block's degrees of freedom, its ``tau |theta|^2``, and their average information.

    That is ``diag(tau |theta|^2) - P S P'``, where ``S`` is the coefficients' covariance, and each row
    of ``P`` has ``tau theta`` for one block.
    """
    members = np.zeros((len(blocks), len(theta)))
    for row, block in enumerate(blocks):
        members[row, block.columns] = 1
    pulls = members * precision * theta

    # S = (I + R) V (I + R)', for the responses R and the conditional variances V.
    variances = 1 / (factors.information + precision)
    marginal_variances = variances.copy()
    loadings = pulls.copy()
    for columns, earlier, matrix in responses(factors, precision):
        marginal_variances[columns] += matrix**2 @ variances[earlier]
        loadings[:, earlier] += pulls[:, columns] @ matrix

    edf = members @ (1 - precision * marginal_variances)
    squares = pulls @ theta
    return edf, squares, np.diag(squares) - (loadings * variances) @ loadings.T
