"""How the user wants draws to be averaged, compared and summarised."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pcgam.errors import FormulaError, check_choice
from pcgam.results.intervals import check_prob


@dataclass(frozen=True)
class Report:
    """The fields are those of `Fit.predict` and `Fit.contrast`."""

    by: Any = None
    average: bool | str = False
    pairs: Any = False
    ratio: bool = False
    prob: float | None = None
    point: str = "mean"

    def check(self) -> None:
        check_prob(self.prob)
        check_choice("point", self.point, ("mean", "median"))
        if np.ndim(self.average) or self.average not in (True, False, "first"):
            raise FormulaError(
                f"average must be True or False, or 'first', but is {self.average!r:.60}. To average "
                "within groups, name them with by=. For some of the rows, give those as newdata."
            )

    def check_ratio_has_pairs(self) -> None:
        """Refuse a ratio of predictions that are not compared."""
        if self.ratio and not self.pairs:
            raise FormulaError("ratio=True divides one average by another. Pass pairs=True too.")

    @property
    def attrs(self) -> dict[str, Any]:
        """What a result says of its summary."""
        if self.prob is None:
            return {"point": self.point}
        return {"point": self.point, "prob": self.prob}
