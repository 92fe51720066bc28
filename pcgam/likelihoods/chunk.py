"""Some rows, between the coefficients and the family: what they pass on, and what comes back."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from pcgam.families.base import Family, Parameters
from pcgam.families.links import LINKS
from pcgam.families.observations import Observations
from pcgam.linalg import Array, Matrix, compact, place, scale_rows

# What a family's methods take: the observations, `eta`, and the distributional parameters by row.
Arguments: TypeAlias = tuple[Observations, Array, Parameters]


class ParameterPredictor(NamedTuple):
    """A distributional parameter's predictor on some rows. `columns` picks out its coefficients."""

    name: str
    link: str
    columns: slice
    basis: Matrix
    offset: Array | None

    def values(self, coefficients: Array) -> Array:
        """Return the parameter on its natural scale, with shape (walkers, rows)."""
        on_link_scale = _linear_predictor(coefficients[:, self.columns], self.basis, self.offset)
        return LINKS[self.link].invert(on_link_scale)

    def take(self, chosen: Array) -> "ParameterPredictor":
        """Return the predictor on some of the rows."""
        offset = None if self.offset is None else self.offset[chosen]
        return self._replace(basis=self.basis[chosen], offset=offset)


@dataclass(frozen=True)
class Chunk:
    """Some rows, with all that is needed to evaluate the family on them.

    Attributes
    ----------
    rows : slice or ndarray
        Their positions among all the rows.
    basis : matrix
        The mean's basis. Its coefficients come first among all.
    others : tuple of ParameterPredictor
        The predictors of any distributional parameters.
    """

    rows: Any
    basis: Matrix
    obs: Observations
    others: tuple[ParameterPredictor, ...] = ()

    def eta(self, coefficients: Array) -> Array:
        """Return the mean's linear predictor, with shape (walkers, rows)."""
        width = self.basis.shape[1]
        return _linear_predictor(coefficients[:, :width], self.basis, self.obs.offset)

    def arguments(self, coefficients: Array, parameters: Parameters) -> Arguments:
        """Return what the family's methods take for these rows."""
        predicted = {other.name: other.values(coefficients) for other in self.others}
        return self.obs, self.eta(coefficients), self.obs.on_rows(parameters) | predicted

    def take(self, chosen: Array) -> "Chunk":
        """Return some of the rows. Their `rows` no longer say where they came from."""
        return Chunk(
            rows=slice(None),
            basis=self.basis[chosen],
            obs=self.obs.take(chosen),
            others=tuple(other.take(chosen) for other in self.others),
        )

    def pull_back(self, by_eta: Array, by_parameters: Parameters) -> Array:
        """Turn the rows' scores into a gradient by the coefficients.

        A *score* is a derivative of a row's log likelihood: by its `eta`, or by a parameter on its
        link scale. Each is (walkers, rows), and the result is (walkers, coefficients).
        """
        of_mean = by_eta @ self.basis
        if not self.others:
            return of_mean
        of_others = [by_parameters[other.name] @ other.basis for other in self.others]
        return np.hstack([of_mean, *of_others])

    def with_others(
        self,
        gram: Matrix,
        information: dict[str, Array],
        correlation: Callable[[str, str], Array | None] | None = None,
    ) -> Matrix:
        """Extend the mean's cross-products by the blocks of the other predictors.

        `information` has the rows' weights for each parameter, with the mean's under an empty name.
        `correlation` gives that between the scores of two, or None for a block of zeros.
        """
        if not self.others:
            return gram
        blocks = [(0, 0, gram)]
        earlier = [("", 0, self.basis)]
        for other in self.others:
            corner = other.columns.start
            weights = information[other.name]
            blocks.append((corner, corner, other.basis.T @ scale_rows(weights, other.basis)))
            for name, start, basis in earlier:
                between = correlation(name, other.name) if correlation else None
                if between is None:
                    continue
                cross_weights = between[0] * np.sqrt(information[name] * weights)
                block = basis.T @ scale_rows(cross_weights, other.basis)
                blocks += [(start, corner, block), (corner, start, block.T)]
            earlier.append((other.name, corner, other.basis))
        width = self.others[-1].columns.stop
        return place(blocks, (width, width))


def _linear_predictor(coefficients: Array, basis: Matrix, offset: Array | None) -> Array:
    """Return (walkers, rows), laid out in memory as the product comes."""
    is_dense = isinstance(basis, np.ndarray)
    product = coefficients @ basis.T if is_dense else (basis @ coefficients.T).T
    return product if offset is None else product + offset


def sum_by_level(family: Family, by_parameters: Parameters, obs: Observations) -> Array:
    """Turn the rows' scores into a gradient by the family's free values.

    A parameter that all rows share sums all their scores. One with a value for each level of a
    factor sums them within each level.
    """
    # Empty blocks give the result its number of walkers, even if nothing is estimated.
    sums = [np.zeros((len(scores), 0)) for scores in by_parameters.values()]
    for parameter, columns in family.estimated:
        scores = by_parameters[parameter.name]  # (walkers, rows)
        levels = obs.levels.get(parameter.name)
        if parameter.labels:
            sums.append(scores)
        elif levels is None:
            sums.append(scores.sum(axis=1, keepdims=True))
        else:
            n_levels = columns.stop - columns.start
            by_walker = [
                np.bincount(levels, weights=of_walker, minlength=n_levels) for of_walker in scores
            ]
            sums.append(np.array(by_walker))
    return np.hstack(sums)


def joined(chunks: list[Chunk]) -> Chunk:
    """Make one chunk of several."""
    obs_fields = {}
    for field in fields(Observations):
        obs_fields[field.name] = _stacked([getattr(chunk.obs, field.name) for chunk in chunks])

    others = []
    for position, first in enumerate(chunks[0].others):
        pieces = [chunk.others[position] for chunk in chunks]
        basis = _stacked([piece.basis for piece in pieces])
        offset = _stacked([piece.offset for piece in pieces])
        others.append(first._replace(basis=basis, offset=offset))

    return Chunk(
        rows=slice(None),
        basis=_stacked([chunk.basis for chunk in chunks]),
        obs=Observations(**obs_fields),
        others=tuple(others),
    )


def _stacked(pieces: list[Any]) -> Any:
    """Join the rows of pieces that are all vectors, all matrices, all dicts of those, or all None."""
    first = pieces[0]
    if first is None or len(pieces) == 1:
        return first
    if isinstance(first, dict):
        return {name: _stacked([piece[name] for piece in pieces]) for name in first}
    if first.ndim == 2:
        return compact(sparse.vstack([sparse.csr_array(piece) for piece in pieces], format="csr"))
    return np.concatenate(pieces)
