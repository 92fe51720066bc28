"""Find the fixed effects that the data bound on one side only.

A row whose response is at an end of its range (a zero count, no successes, no failures) is fitted
ever better as its linear predictor runs off to infinity. If some direction moves only such rows,
each the way it wants to go, the likelihood has no maximum: the rows are *separated*.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from pcgam.design.fixed import FixedColumns
from pcgam.families.base import Observations
from pcgam.families.binomial import Binomial
from pcgam.linalg import Array, Matrix, congruent, dense
from pcgam.samplers.likelihood import Likelihood, PenalisedFit

# Newton's method moves a separated row by about one logit a step, so it passes this within 20.
_PERFECT_LOGIT = 13.0
_MOST_STEPS = 80
# The share of a direction's sum of squares, over all rows, that counts as none.
_UNSEEN = 1e-13


class Separation(NamedTuple):
    """The separated rows, and the directions that move only them.

    Attributes
    ----------
    rows : ndarray of bool
    names : list of str
        The fixed effects that change along those directions.
    moves : ndarray, shape (separated rows, directions)
        How far each direction moves each row, scaled so that a level of a factor moves by one.
    coordinates, of_ones : ndarray, shapes (directions, fixed effects) and (directions,)
        The projection on those directions of the fixed columns, and of a column of ones.
    """

    rows: Array
    names: list[str]
    moves: Array
    coordinates: Array
    of_ones: Array


def find_separation(likelihood: Likelihood, fixed: FixedColumns, gram: Matrix) -> Separation | None:
    """Return the separation among the fixed effects, if there is any."""
    sides = [likelihood.family.open_side(obs) for _, obs in likelihood.chunks]
    plain = dense(congruent(gram, fixed.transform))
    if not len(plain) or not any(side.any() for side in sides):
        return None
    to_columns = linalg.solve_triangular(
        np.linalg.cholesky(plain), np.eye(len(plain)), lower=True
    ).T
    perfect = _perfectly_fitted(likelihood, sides, fixed.transform)
    if not any(rows.any() for rows in perfect):
        return None

    # A steep slope fits its far rows perfectly too, but then the other rows determine it.
    orthonormal, informative = fixed.transform @ to_columns, np.zeros(plain.shape)
    for (basis, _), rows in zip(likelihood.chunks, perfect, strict=True):
        columns = basis[np.flatnonzero(~rows)] @ orthonormal
        informative += columns.T @ columns
    shares, axes = np.linalg.eigh(informative)
    directions = to_columns @ axes[:, shares < _UNSEEN]
    if not directions.shape[1]:
        return None
    return _describe(likelihood, fixed, directions, np.concatenate(perfect))


def _perfectly_fitted(likelihood: Likelihood, sides: list[Array], transform: Matrix) -> list[Array]:
    """Run a logistic regression on the sides, which is separated just where the model is.

    Unlike the model's own fit, it is not thrown by huge counts, weights or offsets.
    """
    outcomes = [Observations((1 + side) / 2) for side in sides]
    chunks = [(basis, obs) for (basis, _), obs in zip(likelihood.chunks, outcomes, strict=True)]
    logistic, size = Likelihood(chunks, Binomial("binomial")), transform.shape[1]
    fit, theta = (
        PenalisedFit(logistic, transform, np.zeros((size, size)), np.zeros(size)),
        np.zeros(size),
    )
    for _ in range(_MOST_STEPS):
        previous = theta
        theta, information = fit.newton_step(theta, np.zeros(0))
        if (theta - previous) @ (information @ (theta - previous)) < 1e-8:
            break
    logits = (eta[0] for _, _, eta in logistic.predictors((transform @ theta)[None]))
    return [side * eta > _PERFECT_LOGIT for side, eta in zip(sides, logits, strict=True)]


def _describe(
    likelihood: Likelihood, fixed: FixedColumns, directions: Array, perfect: Array
) -> Separation:
    moves = np.vstack([basis @ (fixed.transform @ directions) for basis, _ in likelihood.chunks])
    # Weighting by leverage makes each level count once, however many rows it has.
    leverage = (moves**2).sum(axis=1)
    leverage[~perfect | (leverage < _UNSEEN)] = 0
    factor = np.linalg.cholesky(moves.T * leverage @ moves)
    moves = linalg.solve_triangular(factor, moves.T, lower=True).T
    weighted = moves * leverage[:, None]
    pieces = zip(likelihood.chunks, likelihood.split(weighted), strict=True)
    coordinates = sum(piece.T @ basis for (basis, _), piece in pieces) @ fixed.transform

    reach = np.linalg.norm(fixed.to_user @ directions, axis=1) / np.linalg.norm(
        fixed.to_user, axis=1
    )
    names = np.array(fixed.effects.names)[reach > 1e-4 * reach.max()].tolist()
    return Separation(leverage > 0, names, moves[leverage > 0], coordinates, weighted.sum(axis=0))
