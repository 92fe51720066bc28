"""The part that a random effect plays in predictions, where some groups were not fitted."""

import zlib
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from pcgam.formula.variable import Values
from pcgam.linalg import Array
from pcgam.record.fitted import Fitted
from pcgam.results.posterior import flat, group_positions, group_sds
from pcgam.results.prediction.new_rows import NewRows
from pcgam.terms.random_effect import correlated_sets


class GroupDistribution:
    """The normal distribution that one term's groups come from, in each draw.

    Attributes
    ----------
    sds : ndarray, shape (the term's smooths, draws)
    first : int
        The position of the first of the terms that this one is correlated with, or else its own.
    mixing : ndarray, shape (draws, correlated terms)
        This term's row of a root of their correlation matrix.
    """

    def __init__(self, fitted: Fitted, position: int) -> None:
        terms = fitted.inputs.design.terms
        self.term = terms[position]
        owners = np.array([fitted.priors[i].smooth.term for i in group_positions(fitted)])
        self.sds = group_sds(fitted).reshape(-1, len(owners))[:, owners == position].T
        self.first = position
        self.mixing = np.ones((self.sds.shape[1], 1))
        start = 0
        for correlated in correlated_sets(terms):
            below = np.tril_indices(len(correlated), -1)
            stop = start + len(below[0])
            if position in correlated:
                matrix = np.tile(np.eye(len(correlated)), (len(self.mixing), 1, 1))
                matrix[:, *below] = flat(fitted, "group_cor")[:, start:stop]
                values, vectors = np.linalg.eigh(matrix)
                self.first = correlated[0]
                self.mixing = vectors[:, correlated.index(position)] * np.sqrt(
                    np.maximum(values, 0)
                )
            start = stop

    def curve_roots(self) -> list[Array]:
        """For a random curve, the map from each part's standard normal values to its splines."""
        return [part.root for part in self.term.parts() if part.root is not None]

    def loadings(self, values: Values, n_rows: int, draws: Any) -> Array:
        """Return how a new group's effect follows standard normal values, as (rows, draws, those)."""
        term = self.term
        sds = self.sds[:, draws]
        if term.knots():
            splines = term.basis([values[term.arguments[0].key]]).matrix(term.size)
            squares = [((splines @ root) ** 2).sum(axis=1) for root in self.curve_roots()]
            return np.sqrt(np.transpose(squares) @ sds**2)[:, :, None]
        basis = term.rows(values | {term.group.key: np.zeros(n_rows, int)}, slice(None), n_rows)
        by_row = basis.values[0][:, None] * sds[basis.columns[0] // term.size]
        return by_row[:, :, None] * self.mixing[draws]


def new_group_sds(
    rows: NewRows, some: slice, is_new: Mapping[int, Array], draws: Any
) -> dict[str, Array]:
    """Return the sd that new groups give each predictor, with shape (draws, `some` of the rows).

    `is_new` says, for the terms at some positions, which rows are in a new group.
    """
    design = rows.fitted.inputs.design
    values = {key: column[some] for key, column in rows.values.items()}
    # Correlated terms follow the same standard normal values, so their loadings add.
    loadings: dict[int, Any] = defaultdict(float)
    for position, new in is_new.items():
        groups = GroupDistribution(rows.fitted, position)
        of_term = groups.loadings(values, some.stop - some.start, draws)
        loadings[groups.first] += of_term * new[some, None, None]
    variances: dict[str, Any] = defaultdict(float)
    for position, total in loadings.items():
        variances[design.parameter_of(position)] += (total**2).sum(axis=2).T
    return {name: np.sqrt(variance) for name, variance in variances.items()}


class NewGroups:
    """One term's draws on some new `rows`. A new group has the same effect wherever its rows fall.

    Without a `seed`, that effect is zero.
    """

    def __init__(self, rows: NewRows, position: int, seed: int | None) -> None:
        self.rows = rows
        self.position = position
        self.seed = seed
        self.distribution = GroupDistribution(rows.fitted, position)
        self.term = self.distribution.term
        self.columns = rows.fitted.inputs.design.slices[position]

    def draws(self, some: slice, coefficients: Array) -> Array:
        """Return the term's draws, with shape (rows, draws)."""
        term = self.term
        n_known = len(term.group.levels)
        values = {x.key: self.rows.values[x.key][some] for x in term.variables}
        codes = values[term.group.key]
        values[term.group.key] = np.minimum(codes, n_known - 1)
        basis = term.rows(values, slice(None), len(codes))
        draws = basis.matrix(term.width) @ coefficients[self.columns]
        if self.seed is None:
            draws[codes >= n_known] = 0
        elif term.knots():
            splines = term.basis([values[term.arguments[0].key]]).matrix(term.size)
            for code in np.unique(codes[codes >= n_known]):
                rows = np.flatnonzero(codes == code)
                draws[rows] = splines[rows] @ self._new_curve(code - n_known)
        else:
            for row in np.flatnonzero(codes >= n_known):
                level = basis.columns[0, row] // term.size
                draws[row] = basis.values[0, row] * self._new_effect(codes[row] - n_known, level)
        return draws

    def _new_curve(self, unseen: int) -> Array:
        rng = self._generator(unseen, 0)
        parts = zip(self.distribution.curve_roots(), self.distribution.sds, strict=True)
        return np.sum(
            [root @ rng.standard_normal((len(sd), root.shape[1])).T * sd for root, sd in parts],
            axis=0,
        )

    def _new_effect(self, unseen: int, level: int) -> Array:
        mixing = self.distribution.mixing
        shocks = self._generator(unseen, level).standard_normal(mixing.shape)
        return self.distribution.sds[level] * (mixing * shocks).sum(axis=1)

    def _generator(self, unseen: int, level: int) -> np.random.Generator:
        name = zlib.crc32(str(self.rows.unseen[self.position][unseen]).encode())
        return np.random.default_rng([self.seed or 0, self.distribution.first, level, name])
