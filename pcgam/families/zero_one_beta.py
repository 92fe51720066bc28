"""Proportions that can be exactly 0 or 1."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pcgam.data.table import Table
from pcgam.errors import DataError, plural
from pcgam.families.base import Family, Support
from pcgam.families.beta import Beta
from pcgam.families.hurdle import ONE, ZERO, End, Hurdle
from pcgam.families.responses import refuse_rows
from pcgam.linalg import Array


@dataclass
class ZeroOneBeta(Hurdle):
    """0 with the chance ``zero``; if not, 1 with the chance ``one``; and if not, beta.

    Attributes
    ----------
    absent : list of str or None
        The ends that no row has, which are left out. It is None until the response is read.
    """

    absent: list[str] | None = None

    saved_as: ClassVar[dict[str, str]] = {"absent": "absent"}

    amounts: ClassVar[Family] = Beta("beta")
    amounts_name: ClassVar[str] = " between 0 and 1"

    support: ClassVar[Support] = Support(lower=0, upper=1, atoms=(0.0, 1.0))
    links: ClassVar[tuple[str, ...]] = ("logit",)
    with_formula: ClassVar[tuple[str, ...]] = ("shape", "zero", "one")
    spread: ClassVar[str] = "shape"
    in_mean: ClassVar[tuple[str, ...]] = ("zero", "one")

    @property
    def ends(self) -> list[End]:
        return [end for end in (ZERO, ONE) if end.name not in (self.absent or [])]

    def checked(self, text: str, y: Array, table: Table) -> Array:
        refuse_rows(
            text,
            y,
            table,
            wrong=(y < 0) | (y > 1),
            fault="outside 0 to 1",
            advice=f"family={self.name!r} needs proportions. Divide a percentage by 100, or use "
            "family='hurdle_gamma' or 'gaussian'.",
        )
        amounts = y[(y > 0) & (y < 1)]
        if not len(amounts):
            raise DataError(
                f"{text} is exactly 0 or 1 in all {plural(len(y), 'row')}, so there are no "
                "proportions to model. Use family='binomial'."
            )
        self.check_amounts_vary(text, amounts)
        self._learn_ends(text, y)
        return y

    def _learn_ends(self, text: str, y: Array) -> None:
        """Leave out the ends that no row has. A model that is fitted again must keep its own."""
        absent = [end.name for end in (ZERO, ONE) if not np.any(y == end.value)]
        if self.absent is not None and absent != self.absent:
            changed = ZERO if (ZERO.name in absent) != (ZERO.name in self.absent) else ONE
            n_rows = plural(int(np.sum(y == changed.value)), "row")
            had = "none" if changed.name in self.absent else "some"
            raise DataError(
                f"{text} is exactly {changed.value:g} in {n_rows}, but the model was made for a "
                f"response with {had}. Make a new model for these rows."
            )
        self.absent = absent
