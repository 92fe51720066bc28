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

# A row counts as perfectly fitted once its logit passes this. Newton's method moves a separated row
# by about one logit a step, so it gets there within 20 steps.
_PERFECT_LOGIT = 13.0
# The most Newton steps of that logistic regression.
_MOST_STEPS = 80
# It has converged when a step's squared length, weighted by the information, is below this.
_STEP_TOLERANCE = 1e-8
# The share of a direction's sum of squares, over all rows, that counts as none.
_NEGLIGIBLE_SHARE = 1e-13
# A fixed effect is named as separated if it changes by more than this share of the largest change.
_NAMED_SHARE = 1e-4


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
    """Return the separation among the fixed effects, if there is any.

    `gram` has the basis's unweighted cross-products.
    """
    by_chunk = [likelihood.family.open_side(chunk.obs) for chunk in likelihood.chunks]
    sides = likelihood.in_table_order(by_chunk)
    if not len(fixed.to_user) or not sides.any():
        return None
    perfect = _perfectly_fitted(likelihood, sides, fixed.transform)
    return separation_among(perfect, likelihood, fixed, gram)


def separation_among(
    perfect: Array, likelihood: IndependentRows, fixed: FixedColumns, gram: Matrix
) -> Separation | None:
    """Return the directions that move only rows whose linear predictor runs off, if there are any.

    `perfect` is a mask of those rows. A direction is a combination of the fixed columns.
    """
    if not perfect.any():
        return None
    # With X'X = L L', the columns X L^-T are orthonormal over all rows.
    fixed_gram = dense(congruent(gram, fixed.transform))
    factor = np.linalg.cholesky(fixed_gram)
    to_columns = linalg.solve_triangular(factor, np.eye(len(fixed_gram)), lower=True).T
    orthonormal = fixed.transform @ to_columns

    # A steep slope fits its far rows perfectly too, but then the other rows determine it.
    gram_of_other_rows = np.zeros(fixed_gram.shape)
    for chunk in likelihood.chunks:
        other_rows = np.flatnonzero(~perfect[chunk.rows])
        columns = chunk.basis[other_rows] @ orthonormal
        gram_of_other_rows += columns.T @ columns
    # Each eigenvalue is the share of its direction's sum of squares that lies in those other rows.
    shares, axes = np.linalg.eigh(gram_of_other_rows)
    directions = to_columns @ axes[:, shares < _NEGLIGIBLE_SHARE]
    if not directions.shape[1]:
        return None
    return _separation_along(directions, likelihood, fixed, perfect)


def _perfectly_fitted(likelihood: IndependentRows, sides: Array, transform: Matrix) -> Array:
    """Tell which rows a logistic regression on the `sides` fits perfectly.

    A row's side is 1 or -1 if an infinite linear predictor of that sign fits it best, and otherwise 0.
    The regression is separated just where the model is, but unlike the model's own fit it is not
    thrown by huge counts, weights or offsets.
    """
    likelihood, transform = likelihood.on_columns(transform)
    chunks = []
    for chunk in likelihood.chunks:
        proportions = (1 + sides[chunk.rows]) / 2  # the sides -1, 0 and 1 become 0, 1/2 and 1
        chunks.append(replace(chunk, obs=Observations(y=proportions)))
    logistic = IndependentRows(chunks=chunks, family=Binomial("binomial"), n_rows=len(sides))
    n_fixed = transform.shape[1]
    fit = PenalisedFit(
        likelihood=logistic,
        transform=transform,
        precision=np.zeros((n_fixed, n_fixed)),
        shift=np.zeros(n_fixed),
    )
    theta = np.zeros(n_fixed)
    no_free_values = np.zeros(0)
    for _ in range(_MOST_STEPS):
        previous = theta
        theta, information = fit.newton_step(theta, no_free_values)
        step = theta - previous
        if step @ (information @ step) < _STEP_TOLERANCE:
            break
    logits = likelihood.in_table_order([chunk.basis @ (transform @ theta) for chunk in chunks])
    return sides * logits > _PERFECT_LOGIT


def _separation_along(
    directions: Array, likelihood: IndependentRows, fixed: FixedColumns, perfect: Array
) -> Separation:
    """Scale the `directions`, with shape (fixed effects, directions), and find what they move."""
    in_basis = fixed.transform @ directions
    by_chunk = [chunk.basis @ in_basis for chunk in likelihood.chunks]
    moves = likelihood.in_table_order(by_chunk)  # (rows, directions)
    # Weighting by leverage makes each level count once, however many rows it has.
    leverage = (moves**2).sum(axis=1)
    leverage[~perfect | (leverage < _NEGLIGIBLE_SHARE)] = 0
    is_separated = leverage > 0

    # Make the moves orthonormal under those weights: moves' diag(leverage) moves = I.
    factor = np.linalg.cholesky((moves.T * leverage) @ moves)
    moves = linalg.solve_triangular(factor, moves.T, lower=True).T
    weighted_moves = moves * leverage[:, None]
    of_basis = sum(weighted_moves[chunk.rows].T @ chunk.basis for chunk in likelihood.chunks)
    return Separation(
        rows=is_separated,
        names=names_moved_by(directions, fixed),
        moves=moves[is_separated],
        coordinates=of_basis @ fixed.transform,
        of_ones=weighted_moves.sum(axis=0),
    )


def names_moved_by(directions: Array, fixed: FixedColumns) -> list[str]:
    """Return the fixed effects that change along the directions, whatever their units."""
    changes = np.linalg.norm(fixed.to_user @ directions, axis=1)
    relative_changes = changes / np.linalg.norm(fixed.to_user, axis=1)
    is_moved = relative_changes > _NAMED_SHARE * relative_changes.max()
    return np.array(fixed.effects.names)[is_moved].tolist()


def levels_within(inputs: Inputs, rows: Array) -> tuple[Variable | None, list[Any]]:
    """Return a factor, and those of its levels whose rows are all among these.

    `rows` is a mask. The factor is the first that has such a level, or None if none has. Messages use
    it to say where the separated rows are.
    """
    for variable in inputs.design.variables():
        if not variable.is_factor:
            continue
        codes = variable.values(inputs.table, inputs.design.context)
        codes_within = sorted(set(codes[rows]) - set(codes[~rows]))
        if codes_within:
            return variable, [variable.levels[code] for code in codes_within]
    return None, []
