"""``s(x, z)``: an isotropic surface, the thin-plate spline of rank ``k`` (after Wood, 2003).

With ``E`` the matrix of ``r^2 log r`` between the knots, less its part along a plane, the bending energy
is least for the leading eigenvectors of ``E``. The first ``k - 3`` of them are the penalised basis. All
that enters is distances, so turning or shifting the map changes nothing.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

from pcgam import limits
from pcgam.errors import DataError, FormulaError, check_integer
from pcgam.formula.calls import Call
from pcgam.formula.variable import Learner, Values
from pcgam.linalg import Array
from pcgam.progress import row_chunks
from pcgam.terms.base import PRIOR_OPTIONS, Base, Part, Rows, Term, shared_fields
from pcgam.terms.mgcv_syntax import ADVICE

_PLANE = 3
# The knots are so many well-spread locations, or two for each basis function, out of so many.
_KNOTS, _CANDIDATES = 600, 20_000
_UNLIKE_RANGES = 10.0
_ROWS_AT_ONCE = 256
_TE = dict.fromkeys(["period", "degree", "order"], "That is an argument of te(x, z).")


@dataclass(kw_only=True)
class ThinPlate(Term):
    """A plane, and smooth departures from it that are alike in every direction.

    Attributes
    ----------
    centre, radius
        Bring the locations, and so the `locations` of the knots, to a unit size around zero.
    weights : ndarray, shape (3 + knots, k)
        From the plane and the knots' radial functions to the basis.
    sds : ndarray
        The prior sd of each penalised coefficient, at ``tau = 1``.
    """

    centre: Array
    radius: float
    locations: Array
    weights: Array
    sds: Array
    saved_as: ClassVar[dict[str, str]] = {
        "centre": "centre",
        "radius": "radius",
        "locations": "knots",
        "weights": "weights",
        "sds": "sds",
    }
    isotropic: ClassVar[bool] = True

    @classmethod
    def from_call(cls, call: Call, learner: Learner) -> "ThinPlate":
        call.check_options(["k", "by", "shared", *PRIOR_OPTIONS], ADVICE | _TE)
        if len(set(call.args)) != 2 or any(learner.is_factor(text) for text in call.args):
            raise FormulaError(
                "a surface takes two different numeric covariates. For curves by level, write "
                "s(x, by=g) or (s(x) | g)."
            )
        arguments = [learner.variable(text, "number") for text in call.args]
        k = learner.constant(call.options.get("k", "100"))
        k = check_integer("k, the size of the whole basis,", k, _PLANE + 1, limits.SPLINES)
        points = np.unique(learner.values[arguments[0].key] + 1j * learner.values[arguments[1].key])
        points = np.column_stack([points.real, points.imag])
        centre = points.mean(axis=0)
        spreads = np.linalg.svd(points - centre, compute_uv=False) / np.sqrt(len(points))
        if len(points) <= _PLANE or spreads[1] <= 1e-7 * spreads[0]:
            raise DataError(
                f"the {len(points):,} distinct locations are too few for a surface, or lie along a "
                f"line. Write s({call.args[0]}), or te({', '.join(call.args)}) if their units differ."
            )
        radius = float(np.hypot(*spreads))
        locations = _spread_out((points - centre) / radius, max(_KNOTS, 2 * k))
        weights, sds = _leading_functions(locations, k)
        return cls(
            arguments=arguments, centre=centre, radius=radius, locations=locations, weights=weights,
            sds=sds, **shared_fields(call, learner),
        )  # fmt: skip

    @property
    def size(self) -> int:
        return _PLANE + len(self.sds)

    def basis(self, points: Sequence[Array]) -> Rows:
        scaled = (np.column_stack(points) - self.centre) / self.radius
        values = np.empty((len(scaled), self.size))
        for rows in row_chunks(len(scaled), _ROWS_AT_ONCE):
            values[rows] = _plane(scaled[rows]) @ self.weights[:_PLANE]
            values[rows] += _radial(scaled[rows], self.locations) @ self.weights[_PLANE:]
        return Rows(np.broadcast_to(np.arange(self.size)[:, None], values.T.shape), values.T)

    def base(self) -> Base:
        names = ["", *(x.name for x in self.arguments)]
        return Base(np.eye(self.size, _PLANE), names, np.array([1, self.radius, self.radius]))

    def parts(self) -> list[Part]:
        return [Part("", np.eye(self.size)[:, _PLANE:] * self.sds, _PLANE)]

    def larger_k(self) -> int | None:
        larger = min(2 * self.size, limits.SPLINES)
        return larger if self.size < min(larger, len(self.locations)) else None

    def cautions(self, others: Sequence[Term], values: Values) -> list[str]:
        narrow, wide = sorted(self.arguments, key=lambda x: x.high - x.low)
        ratio = (wide.high - wide.low) / (narrow.high - narrow.low)
        if ratio < _UNLIKE_RANGES:
            return []
        return [
            f"{self.label} is as smooth along {narrow.name} as along {wide.name}, unit for unit, but "
            f"the range of {wide.name} is {ratio:,.0f} times as wide. Unless they are coordinates in "
            f"the same units, write te({', '.join(x.text for x in self.arguments)})."
        ]

    def check_loaded(self) -> None:
        shapes = [each.shape for each in (self.centre, self.locations, self.weights, self.sds)]
        count = len(self.locations)
        if shapes != [(2,), (count, 2), (_PLANE + count, self.size), (self.size - _PLANE,)]:
            raise ValueError(f"the basis of {self.label} does not match its knots")


def _plane(points: Array) -> Array:
    return np.column_stack([np.ones(len(points)), points])


def _radial(points: Array, knots: Array) -> Array:
    squares = cdist(points, knots, "sqeuclidean")
    return squares * np.log(squares + 1e-300) / 2


def _leading_functions(knots: Array, k: int) -> tuple[Array, Array]:
    """Return the weights of basis functions that have a unit size on the knots, and their sds."""
    plane, radial = _plane(knots), _radial(knots, knots)
    fit = np.linalg.pinv(plane)
    rest = radial - plane @ (fit @ radial)
    values, vectors = linalg.eigh(rest - rest @ plane @ fit, driver="evd")
    count = min(k - _PLANE, int(np.sum(values > 1e-10 * values[-1])))
    values, vectors = values[::-1][:count], vectors[:, ::-1][:, :count]
    vectors = (vectors - plane @ (fit @ vectors)) * np.sqrt(len(knots)) / values
    weights = linalg.block_diag(np.eye(_PLANE), vectors)
    weights[:_PLANE, _PLANE:] = -fit @ radial @ vectors
    return weights, np.sqrt(values / len(knots))


def _spread_out(points: Array, count: int) -> Array:
    """Pick each knot as far as can be from those before it."""
    if len(points) <= count:
        return points
    # On a grid many are equally far. Distances, which no rotation changes, break those ties.
    rank = np.linalg.norm(points, axis=1)
    for weight in (0.618, 0.414):
        rank = rank + weight * np.linalg.norm(points - points[rank.argmax()], axis=1)
    order = np.argsort(-rank)[:: 1 + len(points) // _CANDIDATES]
    x, z, favour = *points[order].T.copy(), 1 + 1e-6 * rank[order]
    chosen, nearest = [0], np.full(len(x), np.inf)
    while len(chosen) < count:
        nearest = np.minimum(nearest, (x - x[chosen[-1]]) ** 2 + (z - z[chosen[-1]]) ** 2)
        chosen.append(int(np.argmax(nearest * favour)))
    return points[order[chosen]]
