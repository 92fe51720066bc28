"""Lay out the smooths that have something to sample, as a sampler sees them.

A smooth whose ``U`` is at its base model is *pinned* there, and is left out. A sampler's coefficients
are the fixed effects, followed by those of each smooth that is left.

A *set* holds the smooths of one part of one term: one for each level, or one that all levels share.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from pcgam.assembly.planning.predictor import PredictorPlan, term_position
from pcgam.design.smooths import Coordinates, SmoothSet
from pcgam.linalg import Array, Matrix, place
from pcgam.priors.base import Hyperprior
from pcgam.samplers.correlation import correlations_among
from pcgam.samplers.latent import LatentBlock, Layout
from pcgam.terms.base import Term
from pcgam.terms.random_effect import correlated_sets


class Sampled(NamedTuple):
    """The smooths that are sampled.

    Attributes
    ----------
    layout : Layout
        The order of a sampler's coefficients.
    transform : matrix, shape (basis, sampled coefficients)
        From these smooths' coefficients to the basis's.
    information : ndarray, shape (sampled coefficients,)
        The diagonal of their weighted cross-products.
    positions : list of int
        Where each is among all the smooths.
    """

    layout: Layout
    transform: Matrix
    information: Array
    positions: list[int]


class UnpinnedSet(NamedTuple):
    """A set of smooths to sample, their stacked hyperprior, and their positions among all smooths."""

    smooth_set: SmoothSet
    hyperprior: Hyperprior
    positions: range


def unpinned_sets(predictor: PredictorPlan) -> list[UnpinnedSet]:
    """Return the sets of smooths that their priors do not pin to the base model."""
    unpinned = []
    n_smooths_before = 0
    for smooth_set, priors in zip(predictor.sets, predictor.priors, strict=True):
        hyperprior = Hyperprior.stack([chosen.hyperprior for chosen in priors])
        positions = range(n_smooths_before, n_smooths_before + len(priors))
        n_smooths_before += len(priors)
        if not hyperprior.pinned:
            unpinned.append(
                UnpinnedSet(smooth_set=smooth_set, hyperprior=hyperprior, positions=positions)
            )
    return unpinned


def layout_of(sets: list[UnpinnedSet], terms: list[Term], n_fixed: int) -> Layout:
    """Make a latent block of each set, and say which blocks belong together."""
    blocks_by_term = _blocks_by_term(sets, terms, n_fixed)
    blocks = []
    random_curves = []
    for position, blocks_of_term in blocks_by_term.items():
        blocks += blocks_of_term
        # A group's effect that has several parts is a random curve.
        if terms[position].exchangeable and len(blocks_of_term) > 1:
            random_curves.append(blocks_of_term)
    correlated_blocks = []
    for positions in correlated_sets(terms):
        # A correlated term is a random intercept or slope, which has just one block.
        correlated_blocks.append([blocks_by_term[position][0] for position in positions])
    return Layout(
        n_fixed=n_fixed,
        blocks=blocks,
        curves=random_curves,
        joint_priors=correlations_among(correlated_blocks),
    )


def _blocks_by_term(
    sets: list[UnpinnedSet], terms: list[Term], n_fixed: int
) -> dict[int, list[LatentBlock]]:
    """Return the latent blocks, by the position of their term."""
    correlated_terms = {position for positions in correlated_sets(terms) for position in positions}
    blocks_by_term = defaultdict(list)
    first_coefficient = n_fixed
    first_smooth = 0
    for unpinned in sets:
        smooth_set = unpinned.smooth_set
        position = term_position(smooth_set)
        n_smooths = len(unpinned.positions)
        size = smooth_set.smooths[0].n_coefficients
        # There are coordinates for each level, so this is 1 unless the levels share one smooth.
        n_levels = len(smooth_set.coordinates) // n_smooths
        if position in correlated_terms:
            n_levels = size  # each coefficient is the effect of one level of the group
        block = LatentBlock(
            start=first_coefficient,
            first=first_smooth,
            count=n_smooths,
            size=size,
            hyperprior=unpinned.hyperprior,
            levels=n_levels,
        )
        blocks_by_term[position].append(block)
        first_coefficient += sum(level.size for level in smooth_set.coordinates)
        first_smooth += n_smooths
    return blocks_by_term


def map_to_basis(sets: list[UnpinnedSet], basis_width: int) -> Matrix:
    """Return the matrix that takes the sets' coefficients to the basis's."""
    blocks = []
    width = 0
    for level in _coordinates_of(sets):
        blocks.append((level.start, width, level.transform))
        width += level.size
    return place(blocks, (basis_width, width))


def information_of(sets: list[UnpinnedSet]) -> Array:
    """Return the diagonal of the weighted cross-products of the sets' coefficients."""
    if not sets:
        return np.zeros(0)
    return np.concatenate([level.information for level in _coordinates_of(sets)])


def _coordinates_of(sets: list[UnpinnedSet]) -> list[Coordinates]:
    """Return the coordinates of every level of every set, in the sampler's order."""
    return [level for unpinned in sets for level in unpinned.smooth_set.coordinates]
