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

Arguments: TypeAlias = tuple[Observations, Array, Parameters]


class ParameterPredictor(NamedTuple):
    """The predictor of an own parameter on some rows. Its coefficients are at `columns` among all."""

    name: str
    link: str
    columns: slice
    basis: Matrix
    offset: Array | None

    def values(self, coefficients: Array) -> Array:
        link = _times(coefficients[:, self.columns], self.basis)
        return LINKS[self.link].invert(link if self.offset is None else link + self.offset)


@dataclass(frozen=True)
class Chunk:
    """Some rows: their slice or positions among all, the mean's basis, and their observations."""

    rows: Any
    basis: Matrix
    obs: Observations
    others: tuple[ParameterPredictor, ...] = ()

    def eta(self, coefficients: Array) -> Array:
        eta = _times(coefficients[:, : self.basis.shape[1]], self.basis)
        return eta if self.obs.offset is None else eta + self.obs.offset

    def arguments(self, coefficients: Array, parameters: Parameters) -> Arguments:
        """Return what the family's methods take for these rows."""
        predicted = {other.name: other.values(coefficients) for other in self.others}
        return self.obs, self.eta(coefficients), self.obs.on_rows(parameters) | predicted

    def take(self, chosen: Array) -> "Chunk":
        """Return some of the rows. Their `rows` no longer say where they came from."""
        others = [
            o._replace(basis=o.basis[chosen], offset=None if o.offset is None else o.offset[chosen])
            for o in self.others
        ]
        return Chunk(slice(None), self.basis[chosen], self.obs.take(chosen), tuple(others))

    def pull_back(self, by_eta: Array, by_own: Parameters) -> Array:
        """Turn the rows' scores into a gradient by the coefficients."""
        each = [by_eta @ self.basis, *(by_own[other.name] @ other.basis for other in self.others)]
        return np.hstack(each) if self.others else each[0]

    def with_others(self, gram: Matrix, information: Callable[[str], Array]) -> Matrix:
        """Extend the mean's cross-products by those of the other predictors, under their weights."""
        if not self.others:
            return gram
        own = [
            (o.columns.start, o.basis.T @ scale_rows(information(o.name), o.basis))
            for o in self.others
        ]
        width = self.others[-1].columns.stop
        return place([(start, start, block) for start, block in [(0, gram), *own]], (width, width))


def _times(coefficients: Array, basis: Matrix) -> Array:
    """Return (walkers, rows), laid out in memory as the product comes."""
    return coefficients @ basis.T if isinstance(basis, np.ndarray) else (basis @ coefficients.T).T


def sum_by_level(family: Family, by_own: Parameters, obs: Observations) -> Array:
    """Turn the rows' scores into a gradient by the family's free values."""
    sums = [np.zeros((len(scores), 0)) for scores in by_own.values()]
    for parameter, columns in family.estimated:
        scores, codes = by_own[parameter.name], obs.levels.get(parameter.name)
        if codes is None:
            sums.append(scores.sum(axis=1, keepdims=True))
        else:
            count = columns.stop - columns.start
            sums.append(np.array([np.bincount(codes, walker, count) for walker in scores]))
    return np.hstack(sums)


def joined(chunks: list[Chunk]) -> Chunk:
    """Make one chunk of several."""

    def stacked(each: list[Any]) -> Any:
        if each[0] is None or len(each) == 1:
            return each[0]
        if isinstance(each[0], dict):
            return {name: stacked([own[name] for own in each]) for name in each[0]}
        return (
            compact(sparse.vstack([*map(sparse.csr_array, each)], "csr"))
            if each[0].ndim == 2
            else np.concatenate(each)
        )

    obs = Observations(
        *(stacked([getattr(c.obs, f.name) for c in chunks]) for f in fields(Observations))
    )
    others = [
        own[0]._replace(
            basis=stacked([o.basis for o in own]), offset=stacked([o.offset for o in own])
        )
        for own in zip(*(chunk.others for chunk in chunks), strict=True)
    ]
    return Chunk(slice(None), stacked([chunk.basis for chunk in chunks]), obs, tuple(others))
