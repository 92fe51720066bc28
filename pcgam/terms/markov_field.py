"""``mrf(region, graph=name)``: an intrinsic Markov random field on a map of neighbours.

The structure matrix is the graph's Laplacian, which leaves the level of each connected component
free. Those levels are the base model. A component with no data would have no posterior for its
level, so there the level is drawn like a difference between neighbours.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from pcgam import limits
from pcgam.data.columns import plain_level
from pcgam.errors import DataError, FormulaError, listing
from pcgam.formula.calls import Call
from pcgam.formula.variable import Learner
from pcgam.linalg import Array, Matrix
from pcgam.terms.base import PRIOR_OPTIONS, Base, Part, Rows, Term, shared_fields
from pcgam.terms.graph_root import GraphRoot
from pcgam.terms.mgcv_syntax import ADVICE


@dataclass(kw_only=True)
class MarkovField(Term):
    """One coefficient for each region, near those of its neighbours.

    Attributes
    ----------
    edges : ndarray, shape (2, n_edges)
        Codes of neighbouring regions, in both directions.
    observed : ndarray of bool
        Which regions have data.
    """

    edges: Array
    observed: Array

    saved_as: ClassVar[dict[str, str]] = {"edges": "edges", "observed": "observed"}

    @classmethod
    def from_call(cls, call: Call, learner: Learner) -> "MarkovField":
        call.check_options(["graph", "by", *PRIOR_OPTIONS], ADVICE)
        graph = _read_graph(call, learner)
        regions = [plain_level(region) for region in graph]
        codes = {str(region): code for code, region in enumerate(regions)}
        grouping = learner.grouping(call.args[0])
        unknown = [level for level in grouping.levels if str(level) not in codes]
        if unknown:
            raise DataError(
                f"{grouping.name!r} has {listing(unknown)}, but the graph has only {listing(regions)}. "
                "Add each region to it, with an empty list for an island."
            )
        region = learner.with_levels(grouping, regions)
        observed = np.isin(list(codes), [str(level) for level in grouping.levels])
        edges = _checked_edges(graph, codes)
        return cls(
            arguments=[region], edges=edges, observed=observed, **shared_fields(call, learner)
        )

    @property
    def size(self) -> int:
        return len(self.observed)

    def basis(self, points: Sequence[Array]) -> Rows:
        return Rows.indicators(points[0])

    def base(self) -> Base:
        """Return a column for each connected component of the map that has data."""
        members, has_data = self._components()
        members = members[:, has_data]
        region = self.arguments[0]
        first_regions = members.argmax(axis=0)
        names = [f"{region.name}[component of {region.levels[code]}]" for code in first_regions]
        # The first column is the term's constant, so the others are contrasts with that component.
        members[:, 0] = 1
        names[0] = ""
        return Base(matrix=members, names=names, units=np.ones(len(names)))

    def parts(self) -> list[Part]:
        """Return one part: the differences within components, and the heights of those with no data."""
        members, has_data = self._components()
        laplacian = sparse.csr_array(sparse.csgraph.laplacian(self._adjacency()))
        root = GraphRoot(laplacian=laplacian, members=members, has_data=has_data)
        return [Part(name="", root=root, base_edf=int(has_data.sum()))]

    def check_loaded(self) -> None:
        has_pairs = self.edges.shape[:-1] == (2,)
        has_edges = has_pairs and np.isin(self.edges, range(self.size)).all()
        if not (has_edges and len(self.arguments[0].levels) == self.size <= limits.REGIONS):
            raise ValueError(f"the graph of {self.label} does not match its regions")

    def notes(self) -> list[str]:
        members, has_data = self._components()
        cut_off = np.flatnonzero(members[:, ~has_data].any(axis=1))
        if not len(cut_off):
            return []
        names = listing([self.arguments[0].levels[code] for code in cut_off])
        return [f"{self.label}: no data and no path to data for {names}, so only the prior speaks."]

    def gap_in_base(self, level: int, is_seen: Array) -> str:
        members, has_data = self._components()
        unseen = np.flatnonzero(has_data & (is_seen @ members == 0))
        if self.by is None or not self.by.is_factor or not len(unseen):
            return ""
        regions = self.arguments[0].levels
        names = listing([regions[code] for code in np.flatnonzero(members[:, unseen[0]])])
        return (
            f"no row with {self.by.name} = {self.by.levels[level]!r} is in {names}, and the graph ties "
            "that part of the map to no other, so nothing tells its height in that level. Make one of "
            "its regions a neighbour of the nearest region outside it, in both lists."
        )

    def _adjacency(self) -> Matrix:
        ones = np.ones(self.edges.shape[1])
        return sparse.csr_matrix((ones, tuple(self.edges)), shape=(self.size, self.size))

    def _components(self) -> tuple[Array, Array]:
        """Return indicators of shape (regions, connected components), and which components have data."""
        n_components, labels = sparse.csgraph.connected_components(
            self._adjacency(), directed=False
        )
        members = (labels[:, None] == np.arange(n_components)).astype(float)
        has_data = self.observed @ members > 0
        return members, has_data


def _read_graph(call: Call, learner: Learner) -> Mapping[Any, Any]:
    """Return the mapping from each region to its neighbours, which ``graph=`` names."""
    graph = None
    if "graph" in call.options:
        graph = learner.constant(call.options["graph"])
    if len(call.args) != 1 or not isinstance(graph, Mapping):
        raise FormulaError(
            "write mrf(region, graph=name), and pass each region's neighbours as "
            "context={'name': {'a': ['b'], 'b': ['a']}}."
        )
    if len(graph) > limits.REGIONS:
        raise FormulaError(
            f"the graph has {len(graph):,} regions; the limit is {limits.REGIONS:,}. Merge "
            "regions, or fit te() to their centres."
        )
    return graph


def _checked_edges(graph: Mapping[Any, Any], codes: dict[str, int]) -> Array:
    """Return the codes of neighbours, of shape (2, n_edges), if the graph is symmetric.

    `codes` gives each region's position in the graph, under its name as text.
    """
    if len(codes) < len(graph):
        raise DataError("two of the graph's regions have names that print alike. Rename one.")
    pairs = set()
    for region, neighbours in graph.items():
        if isinstance(neighbours, str) or not hasattr(neighbours, "__iter__"):
            raise DataError(
                f"the neighbours of {region!r} are {neighbours!r}. Give them as a list."
            )
        region_name = str(plain_level(region))
        for neighbour in neighbours:
            neighbour_name = str(plain_level(neighbour))
            pairs.add((region_name, neighbour_name))
    for first, second in sorted(pairs):
        if first == second:
            raise DataError(
                f"in the graph {first!r} is its own neighbour. Take it out of its list."
            )
        if (second, first) not in pairs:
            raise DataError(
                f"in the graph {first!r} lists {second!r} as a neighbour, but {second!r} does not "
                f"list {first!r}. List each pair in both directions."
            )
    coded = sorted((codes[first], codes[second]) for first, second in pairs)
    return np.array(coded, dtype=np.int64).reshape(-1, 2).T
