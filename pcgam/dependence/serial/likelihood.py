"""The likelihood of serial noise, put together from its parts."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pcgam.dependence.base import Order
from pcgam.dependence.serial.bridges import Bridges
from pcgam.dependence.serial.even_pairs import EvenPairs, Kinds, pair_products
from pcgam.dependence.serial.pairs import Pairs
from pcgam.dependence.serial.parameters import Piece, Point, SerialParameters, Slopes
from pcgam.families.base import Parameters
from pcgam.families.observations import Observations
from pcgam.likelihoods.base import Likelihood
from pcgam.likelihoods.chunk import Chunk
from pcgam.likelihoods.cross_products import SumsOfSquares
from pcgam.linalg import Array, Matrix, added, congruent
from pcgam.progress import row_chunks

# Cross-products pay for a kind of pair that has more rows than this, or more still if the basis is wide.
FEWEST_EVEN_PAIRS, _WIDE = 500, 500
_DRAWS_AT_ONCE = 100


@dataclass
class SerialLikelihood(Likelihood):
    """The product of some `parts`, of which the last may be the `bridges`."""

    own: SerialParameters
    parts: list[Piece]
    bridges: Bridges | None
    n_rows: int

    def __post_init__(self) -> None:
        self.family, self.steering = self.own.family, self.own.n_own
        self.n_latent = len(self.bridges.rows) if self.bridges else 0

    @property
    def rows_visited(self) -> int:
        return sum(part.rows_visited for part in self.parts) + 10 * self.n_latent

    def value(self, coefficients: Array, free: Array) -> Array:
        return self.gradient(coefficients, free, True)[0]

    def gradient(
        self, coefficients: Array, free: Array, with_value: bool
    ) -> tuple[Any, Array, Array]:
        point = self.own.point(coefficients, free)
        each = [part.slopes(point) for part in self.parts]
        value, by_coefficients, *by_free = Slopes(*map(sum, zip(*each, strict=True)))  # type: ignore[arg-type]
        return value, by_coefficients, self.own.carry_back(free, *by_free)

    def curvature(self, coefficients: Array, free: Array, transform: Matrix) -> Matrix:
        middle = (values.mean(axis=0, keepdims=True) for values in (coefficients, free))
        return congruent(self.gram(self.own.point(*middle)), transform)

    def gram(self, point: Point) -> Matrix:
        return added(part.gram(point) for part in self.parts)

    def parameters(self, free: Array) -> Parameters:
        return self.family.parameters(self.own.marginal(free)) | {
            "rho": np.exp(-self.own.decay(free))
        }

    def free_prior(self, free: Array) -> tuple[Array, Array]:
        return self.own.prior(free)

    def imputed(self, theta: Array, free: Array, transform: Matrix) -> Array:
        """Return each draw's values of the censored rows."""
        assert self.bridges
        some = row_chunks(len(theta), _DRAWS_AT_ONCE)
        return np.vstack(
            [self.bridges.imputed(self.own.point(theta[d] @ transform.T, free[d])) for d in some]
        )


@dataclass(frozen=True)
class SerialBuilder:
    """Shares the rows out among the parts.

    Attributes
    ----------
    read, hold : callable
        Give the `Chunk` of any rows: to use once, and to keep.
    centre : ndarray
        Coefficients near the fit, without which sums of squares would lose digits.
    """

    own: SerialParameters
    obs: Observations
    order: Order
    read: Callable[[Array], Chunk]
    hold: Callable[[Array], Chunk]
    chunk_rows: int
    centre: Array

    def build(self, censored: Array) -> SerialLikelihood:
        """Return the likelihood in which these rows of the table are censored."""
        family, hidden = self.own.family, censored[self.order.rows]
        exact = self.order.only(~hidden) if hidden.any() else self.order
        even, rest = self._even_pairs(exact)
        parts: list[Piece] = [*even]
        for places, later in self._with_earlier(exact, np.flatnonzero(rest)):
            counted = np.isin(np.arange(len(places)), later)
            parts.append(Pairs(family, self.hold(exact.rows[places]), exact.gaps[places], counted))
        bridges = None
        if hidden.any():
            near = self.order.only(hidden | np.roll(hidden, 1) | np.roll(hidden, -1))
            parts.append(bridges := Bridges(family, self.hold(near.rows), near.gaps))
        return SerialLikelihood(self.own, parts, bridges, len(hidden))

    def _even_pairs(self, order: Order) -> tuple[list[Piece], Array]:
        """Return the part for common kinds of pair, if there are any, and the places that it leaves."""
        levels = self.obs.levels.get("sigma", np.zeros(len(self.obs.y), dtype=int))[order.rows]
        keys = pd.DataFrame({"gap": order.gaps, "later": levels, "earlier": np.roll(levels, 1)})
        codes = keys.groupby(list(keys), sort=False).ngroup().to_numpy()
        counts = np.bincount(codes[np.isfinite(order.gaps)], minlength=len(codes))
        common = counts > FEWEST_EVEN_PAIRS * max(1, len(self.centre) // _WIDE)
        if not common.any() or self.own.family.predicted:
            return [], np.ones(len(codes), dtype=bool)
        products, examples = [], []
        for code in np.flatnonzero(common):
            chosen = np.flatnonzero(codes == code)
            chunks = self._with_earlier(order, chosen, "Reading series")
            products += pair_products(
                ((self.read(order.rows[p]), later) for p, later in chunks), self.centre
            )
            examples.append(chosen[0])
        gaps, later, earlier = (keys[name].to_numpy()[examples] for name in keys)
        sums = SumsOfSquares(products, self.centre)
        return [
            EvenPairs(self.own.family, Kinds(gaps, later, earlier, counts[common]), sums)
        ], ~common[codes]

    def _with_earlier(
        self, order: Order, chosen: Array, description: str = ""
    ) -> Iterator[tuple[Array, Array]]:
        """Yield some chosen places with those before them, and where the chosen are among these."""
        for some in row_chunks(
            len(chosen), self.chunk_rows, description, None if description else False
        ):
            later = chosen[some]
            places = np.union1d(later, later[np.isfinite(order.gaps[later])] - 1)
            yield places, np.searchsorted(places, later)
