"""``s(x, z)``: an isotropic surface, the thin-plate spline of rank ``k`` (after Wood, 2003).

With ``E`` the matrix of ``r^2 log r`` between the knots, less its part along a plane, the bending energy
is least for the leading eigenvectors of ``E``. The first ``k - 3`` of them are the penalised basis. All
that enters is distances, so turning or shifting the map changes nothing.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import scipy
from scipy import linalg

from pcgam import limits
from pcgam.errors import DataError, FormulaError, check_integer
from pcgam.formula.calls import Call
from pcgam.formula.variable import Learner, Values
from pcgam.linalg import Array
from pcgam.progress import row_chunks
from pcgam.terms.base import PRIOR_OPTIONS, Base, Part, Rows, Term, shared_fields
from pcgam.terms.mgcv_syntax import ADVICE

# The number of columns of a plane: a constant and two slopes.
_PLANE = 3
# The knots are this many well-spread locations, if there are so many and k asks for no more.
_USUAL_KNOTS = 600
# A large basis has this many knots for each of its functions.
_KNOTS_PER_FUNCTION = 2
# The locations are thinned to at most this many before knots are picked from them.
_MOST_CANDIDATES = 20_000
# Locations lie along a line if their lesser spread is at most this share of their greater.
_COLLINEAR_TOLERANCE = 1e-7
# An eigenvalue of E that is at most this share of the largest is taken for zero.
_EIGENVALUE_TOLERANCE = 1e-10
# Added to r^2 inside the logarithm, so that r^2 log r is zero at r = 0.
_TINY = 1e-300
# The weights of the distances to two far locations, in the score that breaks ties between knots.
_TIE_BREAK_WEIGHTS = (0.618, 0.414)
# How much that score stretches a distance: little enough to do no more than break ties.
_TIE_BREAK_SIZE = 1e-6
# If one covariate's range is this many times the other's, warn that their units may differ.
_UNLIKE_RANGES = 10.0
# Rows evaluated at a time, each of which needs its distance to every knot.
_ROWS_AT_ONCE = 256
# The advice for options that only a tensor product has.
_TENSOR_ADVICE = dict.fromkeys(["period", "degree", "order"], "That is an argument of te(x, z).")


@dataclass(kw_only=True)
class ThinPlate(Term):
    """A plane, and smooth departures from it that are alike in every direction.

    Attributes
    ----------
    centre, radius
        ``(point - centre) / radius`` brings the data's locations to a unit size around zero.
    locations : ndarray, shape (knots, 2)
        The knots, on that scale.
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
        call.check_options(["k", "by", "shared", *PRIOR_OPTIONS], ADVICE | _TENSOR_ADVICE)
        if len(set(call.args)) != 2 or any(learner.is_factor(text) for text in call.args):
            raise FormulaError(
                "a surface takes two different numeric covariates. For curves by level, write "
                "s(x, by=g) or (s(x) | g)."
            )
        x = learner.variable(call.args[0], "number")
        z = learner.variable(call.args[1], "number")
        k = learner.constant(call.options.get("k", "100"))
        k = check_integer("k, the size of the whole basis,", k, low=_PLANE + 1, high=limits.SPLINES)

        points = _distinct_points(learner.values[x.key], learner.values[z.key])
        centre = points.mean(axis=0)
        # The sds along the two principal axes, the greater first.
        spreads = np.linalg.svd(points - centre, compute_uv=False) / np.sqrt(len(points))
        if len(points) <= _PLANE or spreads[1] <= _COLLINEAR_TOLERANCE * spreads[0]:
            raise DataError(
                f"the {len(points):,} distinct locations are too few for a surface, or lie along a "
                f"line. Write s({call.args[0]}), or te({', '.join(call.args)}) if their units differ."
            )
        # This is the locations' root mean square distance from their centre.
        radius = float(np.hypot(spreads[0], spreads[1]))
        n_knots = max(_USUAL_KNOTS, _KNOTS_PER_FUNCTION * k)
        locations = _pick_knots((points - centre) / radius, n_knots)
        weights, sds = _leading_functions(locations, k)
        return cls(
            arguments=[x, z],
            centre=centre,
            radius=radius,
            locations=locations,
            weights=weights,
            sds=sds,
            **shared_fields(call, learner),
        )

    @property
    def size(self) -> int:
        return _PLANE + len(self.sds)

    def basis(self, points: Sequence[Array]) -> Rows:
        scaled = (np.column_stack(points) - self.centre) / self.radius
        values = np.empty((len(scaled), self.size))
        for rows in row_chunks(len(scaled), _ROWS_AT_ONCE):
            values[rows] = _plane(scaled[rows]) @ self.weights[:_PLANE]
            values[rows] += _radial(scaled[rows], self.locations) @ self.weights[_PLANE:]
        return Rows.from_dense(values)

    def base(self) -> Base:
        x, z = self.arguments
        return Base(
            matrix=np.eye(self.size, _PLANE),
            names=["", x.name, z.name],
            units=np.array([1, self.radius, self.radius]),
        )

    def parts(self) -> list[Part]:
        root = np.eye(self.size)[:, _PLANE:] * self.sds
        return [Part(name="", root=root, base_edf=_PLANE)]

    def larger_k(self) -> int | None:
        """Return up to twice the size, or None if the limit or the knots allow no larger basis."""
        if self.size >= limits.SPLINES or self.size >= len(self.locations):
            return None
        return min(2 * self.size, limits.SPLINES)

    def cautions(self, others: Sequence[Term], values: Values) -> list[str]:
        narrow, wide = sorted(self.arguments, key=lambda x: x.high - x.low)
        ratio = (wide.high - wide.low) / (narrow.high - narrow.low)
        if ratio < _UNLIKE_RANGES:
            return []
        covariates = ", ".join(argument.text for argument in self.arguments)
        return [
            f"{self.label} is as smooth along {narrow.name} as along {wide.name}, unit for unit, but "
            f"the range of {wide.name} is {ratio:,.0f} times as wide. Unless they are coordinates in "
            f"the same units, write te({covariates})."
        ]

    def check_loaded(self) -> None:
        n_knots = len(self.locations)
        has_shapes = (
            self.centre.shape == (2,)
            and self.locations.shape == (n_knots, 2)
            and self.weights.shape == (_PLANE + n_knots, self.size)
            and self.sds.shape == (self.size - _PLANE,)
        )
        if not has_shapes:
            raise ValueError(f"the basis of {self.label} does not match its knots")


def _distinct_points(x: Array, z: Array) -> Array:
    """Return the distinct pairs, sorted, with shape (points, 2)."""
    # As a complex number, a pair is one value to np.unique.
    distinct = np.unique(x + 1j * z)
    return np.column_stack([distinct.real, distinct.imag])


def _plane(points: Array) -> Array:
    """Return the columns 1, x and z."""
    return np.column_stack([np.ones(len(points)), points])


def _radial(points: Array, knots: Array) -> Array:
    """Return ``r^2 log r`` for the distances ``r``, with shape (points, knots)."""
    squares = scipy.spatial.distance.cdist(points, knots, "sqeuclidean")
    return squares * np.log(squares + _TINY) / 2


def _leading_functions(knots: Array, k: int) -> tuple[Array, Array]:
    """Return the weights of basis functions that have a unit size on the knots, and their sds."""
    plane = _plane(knots)
    radial = _radial(knots, knots)
    # With H = plane @ fit_plane, the projection on planes, E = (I - H) radial (I - H).
    fit_plane = np.linalg.pinv(plane)
    residuals = radial - plane @ (fit_plane @ radial)
    energy = residuals - residuals @ plane @ fit_plane

    eigenvalues, eigenvectors = linalg.eigh(energy, driver="evd")  # ascending
    n_positive = int(np.sum(eigenvalues > _EIGENVALUE_TOLERANCE * eigenvalues[-1]))
    n_penalised = min(k - _PLANE, n_positive)
    eigenvalues = eigenvalues[::-1][:n_penalised]
    eigenvectors = eigenvectors[:, ::-1][:, :n_penalised]

    # E v = e v, so the weights v sqrt(n) / e give a function with a mean square of one on n knots.
    off_plane = eigenvectors - plane @ (fit_plane @ eigenvectors)
    radial_weights = off_plane * np.sqrt(len(knots)) / eigenvalues
    weights = linalg.block_diag(np.eye(_PLANE), radial_weights)
    # Take from each penalised function its fit by a plane.
    weights[:_PLANE, _PLANE:] = -fit_plane @ radial @ radial_weights
    # Such a function's bending energy is n / e, which is its prior precision at tau = 1.
    sds = np.sqrt(eigenvalues / len(knots))
    return weights, sds


def _pick_knots(points: Array, n_knots: int) -> Array:
    """Pick each knot as far as can be from those before it.

    The knots are rows of `points`, which has the shape (points, 2) and is centred on zero.
    """
    if len(points) <= n_knots:
        return points
    scores = _tie_break_scores(points)
    stride = 1 + len(points) // _MOST_CANDIDATES
    # They are thinned in order of score, which unlike their coordinates no rotation changes.
    candidates = np.argsort(-scores)[::stride]
    x = points[candidates, 0]
    z = points[candidates, 1]
    stretch = 1 + _TIE_BREAK_SIZE * scores[candidates]

    chosen = [0]
    to_nearest_knot = np.full(len(candidates), np.inf)  # squared distances
    while len(chosen) < n_knots:
        latest = chosen[-1]
        to_latest_knot = (x - x[latest]) ** 2 + (z - z[latest]) ** 2
        to_nearest_knot = np.minimum(to_nearest_knot, to_latest_knot)
        chosen.append(int(np.argmax(to_nearest_knot * stretch)))
    return points[candidates[chosen]]


def _tie_break_scores(points: Array) -> Array:
    """Score points by distances alone, which no rotation changes.

    On a grid many points are equally far from the knots so far, and these scores break the ties.
    """
    scores = np.linalg.norm(points, axis=1)
    for weight in _TIE_BREAK_WEIGHTS:
        top_point = points[scores.argmax()]
        scores = scores + weight * np.linalg.norm(points - top_point, axis=1)
    return scores
