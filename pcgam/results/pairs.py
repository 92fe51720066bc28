"""All pairs among the points of a result, each compared draw by draw."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from pcgam.data.columns import plain_level
from pcgam.errors import FormulaError, listing
from pcgam.linalg import Array
from pcgam.record.declared import free_name
from pcgam.results.layout import Layout
from pcgam.results.posterior import chunk_rows


def all_pairs(count: int) -> tuple[Array, Array]:
    """Return the positions of each pair's first and second members: 0-1, 0-2, 1-2."""
    first, second = np.triu_indices(count, k=1)
    return first, second


def pair_coords(labels: Sequence[str], sign: str, taken: Sequence[str] = ()) -> dict[str, Any]:
    """Return the coordinate ``pair``, with labels such as "a - b", and the members ``a`` and ``b``.

    `taken` has the names of the result's other coordinates.
    """
    first, second = all_pairs(len(labels))
    members = np.array(labels, dtype=object)
    dimension = free_name("pair", taken)
    return {
        dimension: members[first] + f" {sign} " + members[second],
        free_name("a", taken): (dimension, members[first]),
        free_name("b", taken): (dimension, members[second]),
    }


def paired_dimensions(pairs: Any, dimensions: Sequence[str], default: Sequence[str]) -> list[str]:
    """Read the user's ``pairs=``, which is True for the `default`, or else names dimensions."""
    if isinstance(pairs, bool | np.bool_):
        names = list(default)
    else:
        names = list(pairs) if isinstance(pairs, list | tuple) else [pairs]
    if not all(name in dimensions for name in names):
        raise FormulaError(
            f"pairs must be True, or name some of {listing(dimensions)}, but is {pairs!r:.60}."
        )
    return list(dict.fromkeys(names))


@dataclass(frozen=True)
class Pairs:
    """The `first` and `second` point of each pair, and the `layout` of the pairs."""

    first: Array
    second: Array
    layout: Layout

    @classmethod
    def along(cls, dimensions: list[str], points: Layout, sign: str) -> Self:
        """Pair the combinations of some dimensions, within each combination of the others."""
        labels = _combination_labels(points, dimensions)
        if len(labels) < 2:
            raise FormulaError(
                f"pairs= needs at least two values of {listing(dimensions)} to compare, but there "
                f"is only {listing(labels)}."
            )
        others = {name: size for name, size in points.sizes.items() if name not in dimensions}
        point_at = points.filled(np.arange(len(points.places)))
        order = [list(points.sizes).index(name) for name in [*dimensions, *others]]
        point_at = point_at.transpose(order).reshape(len(labels), -1)
        first_members, second_members = all_pairs(len(labels))
        first = point_at[first_members].ravel()
        second = point_at[second_members].ravel()
        has_both = ~np.isnan(first + second)

        coords = pair_coords(labels, sign, taken=list(others))
        pair_dimension = next(iter(coords))
        layout = Layout(
            sizes={pair_dimension: len(first_members), **others},
            coords=coords | {name: points.coords[name] for name in others},
            places=np.flatnonzero(has_both),
        )
        return cls(
            first=first[has_both].astype(int), second=second[has_both].astype(int), layout=layout
        )

    def sides(self, draws: Array) -> Iterator[tuple[Array, Array]]:
        """Yield the two members' draws for a few pairs at a time, given those of all points."""
        size = chunk_rows(draws)
        for start in range(0, len(self.first), size):
            some = slice(start, start + size)
            yield draws[self.first[some]], draws[self.second[some]]


def _combination_labels(points: Layout, dimensions: list[str]) -> list[str]:
    """Write out each combination of some dimensions' values, with the last running fastest."""
    written = [[_written(value) for value in points.coords[name]] for name in dimensions]
    return [", ".join(combination) for combination in itertools.product(*written)]


def _written(value: Any) -> str:
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[us]").item()
    return str(plain_level(value))
