"""The part that a random effect plays in predictions, where some groups were not fitted."""

import zlib

import numpy as np

from pcgam.linalg import Array
from pcgam.results.new_rows import NewRows
from pcgam.results.posterior import flat, group_positions, group_sds
from pcgam.terms.random_effect import correlated_sets


class NewGroups:
    """One term's draws on some new `rows`. A new group has the same effect wherever its rows fall."""

    def __init__(self, rows: NewRows, position: int, seed: int) -> None:
        fitted, design = rows.fitted, rows.fitted.inputs.design
        self.rows, self.position, self.seed = rows, position, seed
        self.term, self.columns = design.terms[position], design.slices[position]
        owners = np.array([fitted.priors[i].smooth.term for i in group_positions(fitted)])
        self.sds = group_sds(fitted).reshape(-1, len(owners))[:, owners == position].T
        self.first, self.mixing, start = position, np.ones((self.sds.shape[1], 1)), 0
        for own in correlated_sets(design.terms):
            below = np.tril_indices(len(own), -1)
            if position in own:
                matrix = np.tile(np.eye(len(own)), (len(self.mixing), 1, 1))
                matrix[:, *below] = flat(fitted, "group_cor")[:, start : start + len(below[0])]
                values, vectors = np.linalg.eigh(matrix)
                self.first = own[0]
                self.mixing = vectors[:, own.index(position)] * np.sqrt(np.maximum(values, 0))
            start += len(below[0])

    def draws(self, some: slice, coefficients: Array) -> Array:
        """Return the term's draws, with shape (rows, draws)."""
        term, n_known = self.term, len(self.term.group.levels)
        values = {x.key: self.rows.values[x.key][some] for x in term.variables}
        codes = values[term.group.key]
        values[term.group.key] = np.minimum(codes, n_known - 1)
        basis = term.rows(values, slice(None), len(codes))
        draws = basis.matrix(term.width) @ coefficients[self.columns]
        if term.knots():
            curves, parts = (
                term.basis([values[term.arguments[0].key]]).matrix(term.size),
                term.parts(),
            )
            for code in np.unique(codes[codes >= n_known]):
                rng = self._generator(code - n_known, 0)
                roots = [part.root for part in parts if part.root is not None]
                each = [
                    root @ rng.standard_normal((len(sd), root.shape[1])).T * sd
                    for root, sd in zip(roots, self.sds, strict=True)
                ]
                draws[codes == code] = curves[np.flatnonzero(codes == code)] @ sum(each)
            return draws
        for row in np.flatnonzero(codes >= n_known):
            level = basis.columns[0, row] // term.size
            shocks = self._generator(codes[row] - n_known, level).standard_normal(self.mixing.shape)
            draws[row] = basis.values[0, row] * self.sds[level] * (self.mixing * shocks).sum(axis=1)
        return draws

    def _generator(self, unseen: int, level: int) -> np.random.Generator:
        name = zlib.crc32(str(self.rows.unseen[self.position][unseen]).encode())
        return np.random.default_rng([self.seed, self.first, level, name])
