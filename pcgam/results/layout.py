"""Where computed numbers go in a labelled result."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from pcgam.linalg import Array
from pcgam.results.intervals import STATISTICS

# Results use these names themselves, so a user's column of the same name gets an underscore.
RESERVED_NAMES = (*STATISTICS, "p_positive", "p_negative", "obs", "chain", "draw", "quantile")


@dataclass(frozen=True)
class Layout:
    """The dimensions of a result, and the place in it of each *point* that was computed.

    Attributes
    ----------
    sizes : dict
        The length of each dimension, in order. A single number has none.
    coords : dict
        As xarray takes them.
    places : ndarray
        Each point's position in the flattened result. The other positions hold NaN.
    """

    sizes: dict[str, int]
    coords: dict[str, Any]
    places: Array

    @property
    def size(self) -> int:
        return math.prod(self.sizes.values())

    def filled(self, values: Array) -> Array:
        """Put values with shape (points, ...) in their places, under the result's dimensions."""
        further_axes = values.shape[1:]
        flat = np.full((self.size, *further_axes), np.nan)
        flat[self.places] = values
        return flat.reshape((*self.sizes.values(), *further_axes))

    def dataset(self, statistics: Mapping[str, Array], attrs: dict[str, Any]) -> xr.Dataset:
        """Label some statistics, each of which has a value for every point."""
        dimensions = tuple(self.sizes)
        variables = {name: (dimensions, self.filled(values)) for name, values in statistics.items()}
        return xr.Dataset(variables, coords=self.coords, attrs=attrs)
