"""Share the rows of some series out among the pieces of their likelihood.

A row's *place* is its position once the rows are sorted by series and time. `Order.rows` gives the
table's row at each place, and `Order.gaps` is infinite at the first place of a series.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pcgam.dependence.base import Order
from pcgam.dependence.serial.bridges import Bridges
from pcgam.dependence.serial.even_pairs import EvenPairs, PairKinds, pair_products
from pcgam.dependence.serial.likelihood import SerialLikelihood
from pcgam.dependence.serial.pairs import Pairs
from pcgam.dependence.serial.parameters import Piece, SerialParameters
from pcgam.families.gaussian import Gaussian
from pcgam.families.observations import Observations
from pcgam.likelihoods.chunk import Chunk
from pcgam.likelihoods.cross_products import SumsOfSquares
from pcgam.linalg import Array
from pcgam.progress import row_chunks

# Cross-products pay for a kind of pair that has more rows than this.
FEWEST_EVEN_PAIRS = 500
# A wide basis needs more: that many rows for every so many of its columns.
_COLUMNS_PER_MULTIPLE = 500


@dataclass(frozen=True)
class SerialBuilder:
    """Makes the likelihood of some series, with any of their rows censored.

    Attributes
    ----------
    rate : float
        That of the exponential prior on ``-log(1 - rho)``.
    read, hold : callable
        Give the `Chunk` of any rows: to use once, and to keep.
    centre : ndarray
        Coefficients near the fit, without which sums of squares would lose digits.
    """

    family: Gaussian
    rate: float
    obs: Observations
    order: Order
    read: Callable[[Array], Chunk]
    hold: Callable[[Array], Chunk]
    chunk_rows: int
    centre: Array

    def build(self, censored: Array) -> SerialLikelihood:
        """Return the likelihood in which these rows of the table are censored."""
        is_hidden = censored[self.order.rows]  # by place
        if is_hidden.any():
            # Each exact row is taken given the exact row before it, across any censored ones.
            pieces = self._exact_pieces(self.order.only(~is_hidden))
            bridges = self._bridges(is_hidden)
            pieces.append(bridges)
            n_latent = len(bridges.rows)
        else:
            pieces = self._exact_pieces(self.order)
            bridges = None
            n_latent = 0
        return SerialLikelihood(
            parameterisation=SerialParameters(
                family=self.family, rate=self.rate, n_latent=n_latent
            ),
            pieces=pieces,
            bridges=bridges,
            n_rows=len(is_hidden),
        )

    def _bridges(self, is_hidden: Array) -> Bridges:
        """Return the piece for the censored places, which also reads the places next to them."""
        needed = self.order.only(is_hidden | np.roll(is_hidden, 1) | np.roll(is_hidden, -1))
        return Bridges(self.family, self.hold(needed.rows), needed.gaps)

    def _exact_pieces(self, order: Order) -> list[Piece]:
        """Return the pieces for exact rows: cross-products where they pay, and rows for the rest."""
        pieces: list[Piece] = []
        even_pairs, is_left_over = self._even_pairs(order)
        if even_pairs is not None:
            pieces.append(even_pairs)
        for places, later in self._with_earlier(order, np.flatnonzero(is_left_over)):
            # The other places are read only as the row before a counted one.
            counted = np.zeros(len(places), dtype=bool)
            counted[later] = True
            chunk = self.hold(order.rows[places])
            pieces.append(Pairs(self.family, chunk, order.gaps[places], counted))
        return pieces

    def _even_pairs(self, order: Order) -> tuple[EvenPairs | None, Array]:
        """Return the piece for common kinds of pair, if there are any, and the places that it leaves."""
        # A place and the one before it are a pair, whose kind is its gap and the levels of both sds.
        row_levels = self.obs.levels.get("sigma", np.zeros(len(self.obs.y), dtype=int))
        later_levels = row_levels[order.rows]
        earlier_levels = np.roll(later_levels, 1)
        pairs = pd.DataFrame({"gap": order.gaps, "later": later_levels, "earlier": earlier_levels})
        kind_of_place = pairs.groupby(["gap", "later", "earlier"], sort=False).ngroup().to_numpy()

        has_earlier = np.isfinite(order.gaps)
        counts = np.bincount(kind_of_place[has_earlier], minlength=len(kind_of_place))
        multiple = max(1, len(self.centre) // _COLUMNS_PER_MULTIPLE)
        is_common = counts > FEWEST_EVEN_PAIRS * multiple
        # If sigma has a predictor, each row has its own sd, and cross-products cannot be summed
        # ahead.
        if not is_common.any() or self.family.predicted:
            return None, np.ones(len(kind_of_place), dtype=bool)

        products = []
        first_places = []
        for kind in np.flatnonzero(is_common):
            places = np.flatnonzero(kind_of_place == kind)
            products += pair_products(self._read_pairs(order, places), self.centre)
            first_places.append(places[0])
        kinds = PairKinds(
            gaps=order.gaps[first_places],
            later_levels=later_levels[first_places],
            earlier_levels=earlier_levels[first_places],
            counts=counts[is_common],
        )
        even_pairs = EvenPairs(self.family, kinds, SumsOfSquares(products, self.centre))
        return even_pairs, ~is_common[kind_of_place]

    def _read_pairs(self, order: Order, chosen: Array) -> Iterator[tuple[Chunk, Array]]:
        """Yield chunks that hold the chosen places and those before, and where the chosen are."""
        for places, later in self._with_earlier(order, chosen, description="Reading series"):
            yield self.read(order.rows[places]), later

    def _with_earlier(
        self, order: Order, chosen: Array, description: str = ""
    ) -> Iterator[tuple[Array, Array]]:
        """Yield some chosen places with those before them, and where the chosen are among these."""
        # Only a pass with a description may show a progress bar.
        progress = None if description else False
        for batch in row_chunks(len(chosen), self.chunk_rows, description, progress):
            later = chosen[batch]
            earlier = later[np.isfinite(order.gaps[later])] - 1
            places = np.union1d(later, earlier)
            yield places, np.searchsorted(places, later)
