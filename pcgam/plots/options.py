"""What the user asked of a plot of terms."""

from collections.abc import Mapping
from typing import Any, NamedTuple


class Options(NamedTuple):
    """The arguments of `Fit.plot`. With `as_asked`, the user chose the points, so all are drawn."""

    residuals: bool = False
    rug: bool = False
    scale: str = "link"
    given: Mapping[str, Any] | None = None
    overlay: bool = False
    prob: float = 0.95
    simultaneous: bool = False
    too_far: float | None = None
    changes: bool | str = False
    sharey: bool | None = None
    as_asked: bool = False

    @property
    def slope_band(self) -> str:
        """The kind of band by which `changes` are judged."""
        return "pointwise" if self.changes == "pointwise" else "simultaneous"
