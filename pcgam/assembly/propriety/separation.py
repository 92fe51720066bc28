"""Find the fixed effects that the data bound on one side only.

A row whose response is at an end of its range (a zero count, no successes, no failures) is fitted
ever better as its linear predictor runs off to infinity. If some direction moves only such rows,
each the way it wants to go, the likelihood has no maximum: the rows are *separated*.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from pcgam.design.fixed import FixedColumns
from pcgam.families.binomial import Binomial
from pcgam.families.observations import Observations
from pcgam.formula.variable import Variable
from pcgam.likelihoods.independent import IndependentRows
from pcgam.linalg import Array, Matrix, congruent, dense
from pcgam.record.inputs import Inputs
from pcgam.samplers.penalised_fit import PenalisedFit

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


def find_separation(
    likelihood: IndependentRows, fixed: FixedColumns, gram: Matrix
) -> Separation | None:
    """Return the separation among the fixed effects, if there is any."""
    sides = np.concatenate([likelihood.family.open_side(chunk.obs) for chunk in likelihood.chunks])
    if not len(fixed.to_user) or not sides.any():
        return None
    perfect = _perfectly_fitted(likelihood, sides, fixed.transform)
    return separation_among(perfect, likelihood, fixed, gram)


def separation_among(
    perfect: Array, likelihood: IndependentRows, fixed: FixedColumns, gram: Matrix
) -> Separation | None:
    """Return the directions that move only rows whose linear predictor runs off, if there are any."""
    if not perfect.any():
        return None
    plain = dense(congruent(gram, fixed.transform))
    to_columns = linalg.solve_triangular(
        np.linalg.cholesky(plain), np.eye(len(plain)), lower=True
    ).T

    # A steep slope fits its far rows perfectly too, but then the other rows determine it.
    orthonormal, informative = fixed.transform @ to_columns, np.zeros(plain.shape)
    for chunk in likelihood.chunks:
        columns = chunk.basis[np.flatnonzero(~perfect[chunk.rows])] @ orthonormal
        informative += columns.T @ columns
    shares, axes = np.linalg.eigh(informative)
    directions = to_columns @ axes[:, shares < _UNSEEN]
    if not directions.shape[1]:
        return None
    return _describe(likelihood, fixed, directions, perfect)


def _perfectly_fitted(likelihood: IndependentRows, sides: Array, transform: Matrix) -> Array:
    """Run a logistic regression on the sides, which is separated just where the model is.

    Unlike the model's own fit, it is not thrown by huge counts, weights or offsets.
    """
    chunks = [replace(c, obs=Observations((1 + sides[c.rows]) / 2)) for c in likelihood.chunks]
    logistic, size = IndependentRows(chunks, Binomial("binomial"), len(sides)), transform.shape[1]
    fit = PenalisedFit(logistic, transform, np.zeros((size, size)), np.zeros(size))
    theta = np.zeros(size)
    for _ in range(_MOST_STEPS):
        previous = theta
        theta, information = fit.newton_step(theta, np.zeros(0))
        if (theta - previous) @ (information @ (theta - previous)) < 1e-8:
            break
    logits = np.concatenate([chunk.basis @ (transform @ theta) for chunk in chunks])
    return sides * logits > _PERFECT_LOGIT


def _describe(
    likelihood: IndependentRows, fixed: FixedColumns, directions: Array, perfect: Array
) -> Separation:
    moves = np.vstack([c.basis @ (fixed.transform @ directions) for c in likelihood.chunks])
    # Weighting by leverage makes each level count once, however many rows it has.
    leverage = (moves**2).sum(axis=1)
    leverage[~perfect | (leverage < _UNSEEN)] = 0
    factor = np.linalg.cholesky(moves.T * leverage @ moves)
    moves = linalg.solve_triangular(factor, moves.T, lower=True).T
    weighted = moves * leverage[:, None]
    coordinates = sum(weighted[c.rows].T @ c.basis for c in likelihood.chunks) @ fixed.transform

    reach = np.linalg.norm(fixed.to_user @ directions, axis=1) / np.linalg.norm(
        fixed.to_user, axis=1
    )
    names = np.array(fixed.effects.names)[reach > 1e-4 * reach.max()].tolist()
    return Separation(leverage > 0, names, moves[leverage > 0], coordinates, weighted.sum(axis=0))


def levels_within(inputs: Inputs, rows: Array) -> tuple[Variable | None, list[Any]]:
    """Return a factor, and those of its levels whose rows are all among these."""
    for x in inputs.design.variables():
        if x.is_factor:
            codes = x.values(inputs.table, inputs.design.context)
            if inside := sorted(set(codes[rows]) - set(codes[~rows])):
                return x, [x.levels[code] for code in inside]
    return None, []
