"""Some rows, between the coefficients and the family: what they pass on, and what comes back."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from pcgam.families.base import Family, Parameters
from pcgam.families.observations import Observations
from pcgam.linalg import Array, Matrix

Arguments: TypeAlias = tuple[Observations, Array, Parameters]


class Chunk(NamedTuple):
    """Some rows: their slice or positions among all rows, their basis and their observations."""

    rows: Any
    basis: Matrix
    obs: Observations

    def eta(self, coefficients: Array) -> Array:
        eta = np.ascontiguousarray(coefficients @ self.basis.T)
        return eta if self.obs.offset is None else eta + self.obs.offset

    def arguments(self, coefficients: Array, parameters: Parameters) -> Arguments:
        """Return what the family's methods take for these rows."""
        return self.obs, self.eta(coefficients), self.obs.on_rows(parameters)

    def pull_back(self, by_eta: Array, by_own: Parameters) -> Array:
        """Turn the rows' scores into a gradient by the coefficients."""
        return by_eta @ self.basis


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
