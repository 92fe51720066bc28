"""The part that a random effect plays in predictions, where some groups were not fitted."""

import zlib
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from pcgam.formula.variable import Values
from pcgam.linalg import Array, Matrix
from pcgam.record.fitted import Fitted
from pcgam.results.posterior import flat, group_positions, group_sds
from pcgam.results.prediction.new_rows import NewRows
from pcgam.terms.random_effect import correlated_sets


class GroupDistribution:
    """The normal distribution that one term's groups come from, in each draw.

    Attributes
    ----------
    sds : ndarray, shape (the term's smooths, draws)
    first_correlated : int
        The position of the first of the terms that this one is correlated with, or else its own.
    mixing : ndarray, shape (draws, correlated terms)
        This term's row of a root of their correlation matrix.
    """

    def __init__(self, fitted: Fitted, position: int) -> None:
        terms = fitted.inputs.design.terms
        self.term = terms[position]
        term_of_sd = np.array([fitted.priors[i].smooth.term for i in group_positions(fitted)])
        all_sds = group_sds(fitted).reshape(-1, len(term_of_sd))  # (draws, sds)
        self.sds = all_sds[:, term_of_sd == position].T
        self.first_correlated = position
        self.mixing = np.ones((len(all_sds), 1))
        # The draws of "group_cor" hold each set's correlations in turn, one for each pair of terms.
        start = 0
        for correlated in correlated_sets(terms):
            size = len(correlated)
            stop = start + size * (size - 1) // 2
            if position in correlated:
                correlations = flat(fitted, "group_cor")[:, start:stop]
                self.first_correlated = correlated[0]
                self.mixing = _row_of_root(correlations, size, correlated.index(position))
            start = stop

    def curve_roots(self) -> list[Array]:
        """For a random curve, the map from each part's standard normal values to its splines."""
        return [part.root for part in self.term.parts() if part.root is not None]

    def curve_basis(self, values: Values) -> Matrix:
        """For a random curve, one group's splines at some rows."""
        x = values[self.term.arguments[0].key]
        return self.term.basis([x]).matrix(self.term.size)

    def loadings(self, values: Values, n_rows: int, draws: Any) -> Array:
        """Return L, as (rows, draws, len(z)). A new group's effect is L z, for standard normal z."""
        term = self.term
        sds = self.sds[:, draws]
        if term.knots():
            # A curve's parts are independent, so its variance is the sum of sd^2 |B root|^2.
            splines = self.curve_basis(values)
            squares = [((splines @ root) ** 2).sum(axis=1) for root in self.curve_roots()]
            variances = np.transpose(squares) @ sds**2
            return np.sqrt(variances)[:, :, None]
        # Any one group's basis gives each row's covariate, and its level of `by`.
        in_first_group = values | {term.group.key: np.zeros(n_rows, int)}
        basis = term.rows(in_first_group, slice(None), n_rows)
        levels = basis.columns[0] // term.size
        effect_sds = basis.values[0][:, None] * sds[levels]
        return effect_sds[:, :, None] * self.mixing[draws]


def _row_of_root(correlations: Array, size: int, row: int) -> Array:
    """Return a row of V sqrt(D) in each draw, for the correlation matrix V D V'.

    `correlations` has the entries below the diagonal, with shape (draws, pairs).
    """
    below_rows, below_columns = np.tril_indices(size, k=-1)
    # eigh() reads only the lower triangle.
    matrices = np.tile(np.eye(size), (len(correlations), 1, 1))
    matrices[:, below_rows, below_columns] = correlations
    eigenvalues, eigenvectors = np.linalg.eigh(matrices)
    return eigenvectors[:, row] * np.sqrt(np.maximum(eigenvalues, 0))


def new_group_sds(
    new_rows: NewRows, rows: slice, is_new: Mapping[int, Array], draws: Any
) -> dict[str, Array]:
    """Return the sd that new groups give each predictor in some `rows`, with shape (draws, rows).

    `is_new` says, for the terms at some positions, which of all the `new_rows` are in a new group.
    """
    design = new_rows.fitted.inputs.design
    values = {key: column[rows] for key, column in new_rows.values.items()}
    # Correlated terms follow the same standard normal values, so their loadings add.
    loadings: dict[int, Any] = defaultdict(float)
    for position, in_new_group in is_new.items():
        distribution = GroupDistribution(new_rows.fitted, position)
        of_term = distribution.loadings(values, rows.stop - rows.start, draws)
        loadings[distribution.first_correlated] += of_term * in_new_group[rows, None, None]
    variances: dict[str, Any] = defaultdict(float)
    for position, total in loadings.items():
        variances[design.parameter_of(position)] += (total**2).sum(axis=2).T
    return {name: np.sqrt(variance) for name, variance in variances.items()}


class NewGroups:
    """One term's draws on some new rows. A new group has the same effect wherever its rows fall.

    Without a `seed`, that effect is zero.
    """

    def __init__(self, new_rows: NewRows, position: int, seed: int | None) -> None:
        self.new_rows = new_rows
        self.position = position
        self.seed = seed
        self.distribution = GroupDistribution(new_rows.fitted, position)
        self.term = self.distribution.term
        self.columns = new_rows.fitted.inputs.design.slices[position]

    def draws(self, rows: slice, coefficients: Array) -> Array:
        """Return the term's draws, with shape (rows, draws).

        `coefficients` are those of the whole basis, with shape (basis, draws).
        """
        term = self.term
        n_known = len(term.group.levels)
        values = {x.key: self.new_rows.values[x.key][rows] for x in term.variables}
        codes = values[term.group.key]
        is_new = codes >= n_known
        # The last known group stands in for the new ones, whose rows are overwritten below.
        values[term.group.key] = np.minimum(codes, n_known - 1)
        basis = term.rows(values, slice(None), len(codes))
        draws = basis.matrix(term.width) @ coefficients[self.columns]
        if self.seed is None:
            draws[is_new] = 0
        elif term.knots():
            splines = self.distribution.curve_basis(values)
            for code in np.unique(codes[is_new]):
                in_group = np.flatnonzero(codes == code)
                draws[in_group] = splines[in_group] @ self._new_curve(code - n_known)
        else:
            for row in np.flatnonzero(is_new):
                # A row has one entry. Its column tells the level of `by`, and its value is the
                # covariate of a slope, or else 1.
                level = basis.columns[0, row] // term.size
                draws[row] = basis.values[0, row] * self._new_effect(codes[row] - n_known, level)
        return draws

    def _new_curve(self, new_group: int) -> Array:
        """Draw the spline coefficients of the new group with this number, as (splines, draws)."""
        rng = self._generator(new_group, level=0)
        parts = []
        for root, sd in zip(self.distribution.curve_roots(), self.distribution.sds, strict=True):
            standard = rng.standard_normal((len(sd), root.shape[1]))
            parts.append((root @ standard.T) * sd)
        return np.sum(parts, axis=0)

    def _new_effect(self, new_group: int, level: int) -> Array:
        """Draw the effect of the new group with this number, in one level of ``by``."""
        mixing = self.distribution.mixing
        standard = self._generator(new_group, level).standard_normal(mixing.shape)
        return self.distribution.sds[level] * (mixing * standard).sum(axis=1)

    def _generator(self, new_group: int, level: int) -> np.random.Generator:
        """Seed by the group's name, so that all its rows and all correlated terms draw the same."""
        name = str(self.new_rows.unseen[self.position][new_group])
        hashed_name = zlib.crc32(name.encode())
        return np.random.default_rng(
            [self.seed or 0, self.distribution.first_correlated, level, hashed_name]
        )
