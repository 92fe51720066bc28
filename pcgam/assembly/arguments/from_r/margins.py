"""What mgcv's ``bs=``, ``k=`` and ``m=`` mean for the splines along each covariate."""

from collections.abc import Collection
from typing import Any, NamedTuple

from pcgam.errors import FormulaError, check_integer

# mgcv's bases for a curve with two ends.
OPEN = ("ps", "tp", "ts", "cr", "cs", "bs")
# Its bases for a cycle.
CYCLIC = ("cc", "cp")
# scam's monotone bases, and the shape of each.
MONOTONE = {"mpi": "increasing", "mpd": "decreasing"}
# pcgam's splines are of this degree, and their penalty of this order, unless the term says otherwise.
_DEGREE = 3
_ORDER = 2
# The size of a surface's margin for which R leaves k open.
_MARGIN_K = 10


class Margin(NamedTuple):
    """One covariate's `basis`, its `k` and `m` or None, and the `period` that its knots give, or 0."""

    basis: str
    k: Any
    m: Any
    period: float = 0.0

    @property
    def has_open_k(self) -> bool:
        return self.k is None or self.k == -1

    def degree_and_order(self) -> tuple[int, int]:
        degree, order = self._from_m()
        # Cubic splines come at least four at a time.
        if self.k == _DEGREE:
            degree = min(degree, _DEGREE - 1)
        return degree, order

    def _from_m(self) -> tuple[int, int]:
        if self.m is None or self.basis in ("cr", "cs", "cc"):
            return _DEGREE, _ORDER
        listed = self.m if isinstance(self.m, list | tuple) else [self.m]
        if not 1 <= len(listed) <= 2:
            raise FormulaError("m= takes one number or two. Or write degree= and order=.")
        first, *second = (check_integer("m", value, low=0) for value in listed)
        if self.basis in ("ps", "cp"):
            return first + 1, second[0] if second else first
        if self.basis == "bs":
            return first, second[0] if second else first - 1
        if self.basis in MONOTONE:
            return first + 1, _ORDER
        # A thin-plate spline reads its second number only if that is 0.
        if second == [0]:
            raise FormulaError(
                "a curve always keeps its straight part. For one that shrinks to a constant, write m=1."
            )
        return _DEGREE, first


def margin_options(margins: list[Margin], stated: Collection[str]) -> dict[str, str]:
    """Return the options, as text, that say the same in pcgam and are not among those `stated`."""
    degrees, orders = zip(*(margin.degree_and_order() for margin in margins), strict=True)
    options = {}
    if set(degrees) != {_DEGREE}:
        options["degree"] = _written(degrees)
    if set(orders) != {_ORDER}:
        options["order"] = _written(orders)
    if any(margin.period for margin in margins):
        periods = [f"{margin.period:.15g}" if margin.period else "None" for margin in margins]
        options["period"] = periods[0] if len(margins) == 1 else f"[{', '.join(periods)}]"
    if margins[0].basis in MONOTONE:
        options["shape"] = repr(MONOTONE[margins[0].basis])

    has_m = any(margin.m is not None for margin in margins)
    for name in [name for name in options if name in stated]:
        if name == "shape" or (has_m and name != "period"):
            raise FormulaError(f"{name}= says again what bs= or m= says. Keep one.")
        del options[name]
    if "k" in stated and any(margin.has_open_k for margin in margins):
        sizes = [_MARGIN_K if margin.has_open_k else margin.k for margin in margins]
        # An empty option is left out, which gives the default.
        options["k"] = "" if all(margin.has_open_k for margin in margins) else _written(sizes)
    return options


def _written(values: Collection[Any]) -> str:
    """Write one number if all the margins have it, and otherwise a list."""
    texts = [f"{value:g}" if isinstance(value, float) else repr(value) for value in values]
    return texts[0] if len(set(texts)) == 1 else f"[{', '.join(texts)}]"
