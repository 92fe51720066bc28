"""A prediction of the linear predictor, split into its terms."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from pcgam.errors import FormulaError, listing, warn
from pcgam.linalg import Array
from pcgam.record.declared import free_name
from pcgam.record.fitted import Fitted
from pcgam.results.effects.term_parts import TermPart, TermParts
from pcgam.results.intervals import summarise
from pcgam.results.layout import Layout
from pcgam.results.posterior import basis_coefficients, chunk_rows
from pcgam.results.prediction.draws import Prediction
from pcgam.results.prediction.grouping import read_grouping
from pcgam.results.prediction.new_groups import NewGroups
from pcgam.results.prediction.report import Report
from pcgam.results.prediction.request import Request


class PredictionByTerm:
    """The parts of a prediction. Its points run over the rows, or their groups, within each term.

    Attributes
    ----------
    layout : Layout
        That of the rows or groups, with the further dimension ``term``.
    """

    def __init__(self, fitted: Fitted, newdata: Any, request: Request, how: Report) -> None:
        if request.original_scale or how.pairs:
            raise FormulaError(
                "Terms add up on the link scale only, so kind='terms' takes neither original_scale "
                "nor pairs. For one term in the response's units, use conditional_effect()."
            )
        self.link = Prediction(fitted, newdata, replace(request, kind="link"))
        rows = self.link.rows
        design = fitted.inputs.design
        self.grouping = read_grouping(
            fitted.inputs, rows.given, how.by, how.average, positions=rows.positions
        )
        self._positions = [
            i for i in design.positions(self.link.parameter) if i not in rows.skipped
        ]
        self._offset = design.offset(rows.values, self.link.parameter)
        labels = [design.terms[position].label for position in self._positions]
        if self._offset is not None:
            labels.append(free_name("offset", labels))
        self.layout = _with_terms(self.grouping.layout, labels)
        self.attrs = self.link.described() | self.grouping.attrs | {"kind": "terms"}

    def chunks(self) -> Iterator[Array]:
        """Yield draws with shape (points, draws), and then any warnings."""
        fitted = self.link.fitted
        coefficients = basis_coefficients(fitted)
        parts = TermParts(fitted)
        for position in self._positions:
            if position in self.link.rows.unseen:
                chunks = self._with_new_groups(position, coefficients)
            else:
                chunks = self._of_part(parts.part(position))
            yield from self.grouping.points(chunks)
        if self._offset is not None:
            for offsets in self.grouping.points([self._offset[:, None]]):
                size = chunk_rows(coefficients)
                for start in range(0, len(offsets), size):
                    yield offsets[start : start + size] * np.ones(coefficients.shape[1])
        self.link.warn_of_unidentified()
        self._warn_of_confounding()

    def summary(self, how: Report) -> xr.Dataset:
        statistics = summarise(self.chunks(), how.prob, median=how.point == "median")
        return self.layout.dataset(statistics, self.attrs | how.attrs)

    def _of_part(self, part: TermPart) -> Iterator[Array]:
        for rows in self.link.row_chunks(chunk_rows(part.coefficients)):
            draws = self.link.checked_basis(rows)[:, part.columns] @ part.coefficients
            draws[self.link.unidentified[rows]] = np.nan
            yield draws

    def _with_new_groups(self, position: int, coefficients: Array) -> Iterator[Array]:
        groups = NewGroups(self.link.rows, position, self.link.group_seed)
        for rows in self.link.row_chunks(chunk_rows(coefficients)):
            yield groups.draws(rows, coefficients)

    def _warn_of_confounding(self) -> None:
        fitted = self.link.fitted
        confounded = [i for i in self._positions if i in fitted.fixed.unidentified_terms]
        if confounded:
            labels = [fitted.inputs.design.terms[position].label for position in confounded]
            warn(
                f"The data cannot tell {listing(labels)} from the levels of a smooth. The parts "
                "still sum to the prediction, but how these share it is only a convention."
            )


def _with_terms(layout: Layout, labels: list[str]) -> Layout:
    """Add a last dimension. A column of the user's that is called "term" gives way to it."""
    renamed = {"term": free_name("term", layout.coords)}
    coords = {renamed.get(name, name): values for name, values in layout.coords.items()}
    sizes = {renamed.get(name, name): size for name, size in layout.sizes.items()}
    if "n_rows" in coords and "obs" not in sizes:
        coords["n_rows"] = (tuple(sizes), coords["n_rows"][1])
    places = layout.places * len(labels) + np.arange(len(labels))[:, None]
    return Layout(
        sizes=sizes | {"term": len(labels)}, coords=coords | {"term": labels}, places=places.ravel()
    )
