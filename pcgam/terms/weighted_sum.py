"""What ``lagged(x)`` and ``signal()`` share: a sum of many columns, weighted by a smooth curve."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from pcgam.errors import DataError
from pcgam.formula.calls import Call
from pcgam.formula.variable import Learner, Values, Variable
from pcgam.linalg import Array
from pcgam.terms.base import Base, Part, Rows, Term, shared_fields
from pcgam.terms.basis import CurveBasis
from pcgam.terms.pspline import AnySplines, read_splines

# Totals that vary by less than this share of what their columns do differ only by rounding.
_ROUNDING = 1e-5


@dataclass(kw_only=True)
class WeightedSum(Term):
    """The sum, over some `columns`, of ``f(place) * (column - its mean)``. Its argument is the place.

    Attributes
    ----------
    spread : float
        The sd over the rows of the sum under a constant curve of one, or a like size if that is zero.
    has_fixed_total : bool
        Whether every row's columns have the same sum, as shares do. The curve's height then has no
        effect, and is left out of its base model.
    """

    splines: AnySplines
    columns: Variable
    places: Array
    means: Array
    spread: float
    has_fixed_total: bool

    saved_as: ClassVar[dict[str, str]] = {
        "splines": "splines",
        "columns": "columns",
        "places": "places",
        "means": "means",
        "spread": "spread",
        "has_fixed_total": "has_fixed_total",
    }
    is_summed: ClassVar[bool] = True

    @classmethod
    def fields_for(
        cls, call: Call, learner: Learner, columns: Variable, axis_name: str, places: Array
    ) -> dict[str, Any]:
        """Return the fields of a term whose `columns` lie at these `places` along an axis."""
        axis = Variable(text=axis_name, low=float(places.min()), high=float(places.max()))
        values = learner.values[columns.key]
        if not np.ptp(values, axis=0).any():
            raise DataError(f"{columns.name} is the same in every row. Remove the term.")
        of_total = values.sum(axis=1).std()
        of_columns = np.sqrt(values.var(axis=0).sum())
        return shared_fields(call, learner) | {
            "arguments": [axis],
            "splines": read_splines(call, axis, learner, places),
            "columns": columns,
            "places": places,
            "means": values.mean(axis=0),
            "spread": float(max(of_total, of_columns)),
            "has_fixed_total": bool(of_total < _ROUNDING * of_columns),
        }

    @property
    def size(self) -> int:
        return self.splines.k

    def basis(self, points: Sequence[Array]) -> Rows:
        return self.splines.evaluate(points[0])

    def slope_basis(self, points: Sequence[Array]) -> Rows:
        return self.splines.evaluate(points[0], slope=True)

    def rows(self, values: Values, rows: Any, n_rows: int) -> Rows:
        centred = values[self.columns.key][rows] - self.means
        if self.has_fixed_total:
            centred -= centred.mean(axis=1, keepdims=True)
        return Rows.from_dense(centred @ self.basis([self.places]).matrix(self.size).toarray())

    def base(self) -> Base:
        base = self.splines.base(self.arguments[0].name)
        if self.has_fixed_total:
            return Base(matrix=base.matrix[:, 1:], names=base.names[1:], units=base.units[1:])
        return base

    def notes(self) -> list[str]:
        if not self.has_fixed_total:
            return []
        return [
            f"{self.label}: every row has the same total, so only the shape of its curve can be "
            "known, and not its height. It is shown around zero."
        ]

    def parts(self) -> list[Part]:
        return [Part(name="", root=self.splines.root(), base_edf=len(self.base().names))]

    def knots(self) -> list[CurveBasis]:
        return [self.splines]

    def span(self, argument: int) -> tuple[float, float]:
        return self.splines.span(self.arguments[0])

    def has_effect_of(self, margins: set[Hashable]) -> bool:
        return False

    @property
    def variables(self) -> list[Variable]:
        return [self.columns]

    @property
    def centred(self) -> bool:
        return False

    @property
    def multiplier(self) -> str:
        return self.columns.label or f"lagged({self.columns.name})"

    @property
    def typical_multiplier(self) -> float:
        return self.spread

    def check_loaded(self) -> None:
        if not self.places.shape == self.means.shape == (self.columns.width,):
            raise ValueError(f"{self.label} does not match its columns")
