"""Predictions for new or fitted rows, computed in chunks so that memory stays flat."""

import copy
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from pcgam.assembly.running.fitting import generator
from pcgam.design.confounding import changes_with_aliases
from pcgam.design.design import MEAN
from pcgam.errors import DataError, FormulaError, check_choice, warn
from pcgam.families.base import Family
from pcgam.families.links import LINKS
from pcgam.formula.inverse import Inverse
from pcgam.formula.variable import Values
from pcgam.likelihoods.chunk import Arguments
from pcgam.linalg import DENSE_WIDTH, Array, Matrix
from pcgam.progress import row_chunks
from pcgam.record.fitted import Fitted
from pcgam.results.intervals import summarise, watching_means
from pcgam.results.original_scale import as_modelled, original_scale, scale_name
from pcgam.results.posterior import (
    basis_coefficients,
    chunk_rows,
    draw_coords,
    family_parameters,
    obs_coords,
)
from pcgam.results.prediction.new_groups import NewGroups
from pcgam.results.prediction.new_rows import NewRows, Request
from pcgam.results.prediction.time_scales import AveragedTerms

KINDS = ("link", "mean", "observation")


class Prediction:
    """Draws for the complete rows of a table, without the terms at the `skipped` positions.

    `original` is what to undo of the response's transform, in place of what the request asks.
    The terms at the `averaged` positions stand at their average over the fitted rows.
    """

    def __init__(
        self,
        fitted: Fitted,
        newdata: Any,
        request: Request,
        skipped: Sequence[int] = (),
        original: Inverse | None = None,
        averaged: Sequence[int] = (),
    ) -> None:
        self.fitted, self.request, inputs = fitted, request, fitted.inputs
        self.parameter = checked_parameter(inputs.family, request)
        self.original = original or (
            original_scale(inputs, True) if request.original_scale else as_modelled(inputs)
        )
        self.rng = generator(fitted.seed if request.seed is None else request.seed)
        self.group_seed = int(self.rng.integers(2**53))
        self.rows = NewRows(fitted, newdata, request, skipped)
        self.averaged = AveragedTerms(inputs, list(averaged))
        self.unidentified = np.zeros(len(self.rows.table), dtype=bool)

    def with_values(self, values: Values) -> "Prediction":
        """Return the same prediction with other values for some of its variables."""
        changed, rows = copy.copy(self), copy.copy(self.rows)
        changed.rows, rows.values = rows, self.rows.values | values
        changed.unidentified = self.unidentified.copy()
        return changed

    def warn_of_unidentified(self) -> None:
        """Explain the rows that got NaN although they are complete."""
        if self.unidentified.any():
            warn(
                f"The prediction is NaN in {self.rows.table.name_rows(self.unidentified)}. Some terms "
                "are confounded, so the data say nothing about a combination of their columns that "
                "no fitted row has. Keep each level with the values that it was fitted with."
            )

    def arguments(
        self, some: Any = slice(None), draw_new_groups: bool = True
    ) -> Iterator[tuple[slice, Arguments]]:
        """Yield rows, and what the family takes for them at some of the draws.

        A row that the data cannot identify is marked in `unidentified`. A new group's effect is
        zero, unless it is to be drawn.
        """
        fitted, design, new = self.fitted, self.fitted.inputs.design, self.rows
        coefficients, parameters = basis_coefficients(fitted), family_parameters(fitted, some)
        seed = self.group_seed if draw_new_groups else None
        new_groups = {position: NewGroups(new, position, seed) for position in new.unseen}
        for rows in row_chunks(
            len(new.table), chunk_rows(coefficients), "Predicting", self.request.progress
        ):
            obs = new.obs.take(rows)
            basis = self._basis(rows)
            self._unidentified(basis, rows)
            links = {}
            for name in (name for name in design.parameters if name in new.needed):
                own = design.columns(name)
                links[name] = (basis[:, own] if design.parameters[1:] else basis) @ coefficients[
                    own, some
                ]
                for position in set(new_groups) & set(design.positions(name)):
                    links[name] += new_groups[position].draws(rows, coefficients)[:, some]
                for x in design.only(name).offsets:
                    links[name] += new.values[x.key][rows, None]
            predicted = {
                n: LINKS[fitted.inputs.family.link_of(n)].invert(links[n].T)
                for n in links
                if n != MEAN
            }
            eta = links[MEAN].T if MEAN in links else np.zeros((1, len(obs.y)))
            yield rows, (obs, eta, obs.on_rows(parameters) | predicted)

    def chunks(self) -> Iterator[Array]:
        """Yield draws with shape (rows, draws)."""
        family, kind = self.fitted.inputs.family, self.request.kind
        simulate = self.rows.simulator(self.rng)
        for rows, (obs, eta, parameters) in self.arguments():
            with np.errstate(over="ignore", divide="ignore"):
                if self.parameter != MEAN:
                    draws = parameters[self.parameter] + 0 * eta
                    draws = (
                        LINKS[family.link_of(self.parameter)].apply(draws)
                        if kind == "link"
                        else draws
                    )
                elif kind == "observation":
                    draws = simulate(rows, (obs, eta, parameters))
                else:
                    draws = eta if kind == "link" else family.expected(eta, parameters)
            draws = np.ascontiguousarray(draws.T)
            draws[self.unidentified[rows]] = np.nan
            yield self.original(draws)

    def summary(self, prob: float | None, point: str) -> dict[str, Array]:
        """Return the estimate, sd and interval of each row."""
        check_choice("point", point, ("mean", "median"))
        request, inputs = self.request, self.fitted.inputs
        linear = request.kind == "link" or (request.kind == "mean" and inputs.family.additive_noise)
        linear &= self.parameter == MEAN or request.kind == "link"
        shortcut = (
            prob is None
            and linear
            and self.parameter == MEAN
            and not self.original.steps
            and not self.rows.unseen
        )
        if shortcut and point == "mean" and inputs.design.width <= 2 * DENSE_WIDTH:
            return self._linear_moments()
        counts = request.kind == "observation" and inputs.family.support.whole
        if point == "median" or (linear and self.original.linear):
            return summarise(self.chunks(), prob, counts=counts, median=point == "median")
        return summarise(
            watching_means(self.chunks(), self.rows.table, prob, counts), prob, counts=counts
        )

    def _basis(self, rows: slice) -> Matrix:
        new = self.rows
        skipped = [*new.skipped, *new.unseen, *self.averaged.positions]
        basis = self.fitted.inputs.design.basis(new.values, rows, skipped)
        return self.averaged.added_to(basis, new.values, rows)

    def _unidentified(self, basis: Matrix, rows: slice) -> Array:
        """Tell which rows put together levels of confounded terms that no fitted row has."""
        found = changes_with_aliases(self.fitted.fixed.aliases, basis)
        self.unidentified[rows] = found
        return found

    def _linear_moments(self) -> dict[str, Array]:
        """Get the mean and sd from those of the coefficients, without a pass over the draws."""
        coefficients = basis_coefficients(self.fitted)
        mean = coefficients.mean(axis=1)
        root = (coefficients - mean[:, None]) / np.sqrt(max(coefficients.shape[1] - 1, 1))
        if len(self.rows.table) > 2 * len(root):
            root = np.transpose(np.linalg.qr(root.T, mode="r"))
        estimate, sd = np.empty((2, len(self.rows.table)))
        for rows in row_chunks(len(self.rows.table), 2048, "Predicting", self.request.progress):
            basis = self._basis(rows)
            spread = basis @ root
            estimate[rows], sd[rows] = basis @ mean, np.sqrt(np.einsum("ij,ij->i", spread, spread))
            self._unidentified(basis, rows)
        estimate[self.unidentified] = sd[self.unidentified] = np.nan
        offset = self.rows.obs.offset
        return {"estimate": estimate if offset is None else estimate + offset, "sd": sd}


def checked_parameter(family: Family, request: Request) -> str:
    """Return the parameter to predict, and refuse options that do not go together."""
    if request.kind == "response":
        raise FormulaError(
            "Write kind='mean' for the expected response, or 'observation' for a new one."
        )
    check_choice("kind", request.kind, KINDS)
    check_choice("new_groups", request.new_groups, ("error", "draw"))
    if request.original_scale and request.kind == "link":
        raise FormulaError("The link has no original scale. Use kind='mean' or 'observation'.")
    if request.parameter in (None, MEAN):
        return MEAN
    check_choice("parameter", request.parameter, [MEAN, *(p.name for p in family.own_parameters())])
    if request.kind == "observation" or request.original_scale:
        raise FormulaError(
            f"{request.parameter} is predicted with kind='mean', or on its link scale with kind='link'. "
            "It has no observations and no original scale."
        )
    return str(request.parameter)


def predict(
    fitted: Fitted, newdata: Any, request: Request, prob: float | None, point: str
) -> xr.Dataset:
    """Return summaries along ``obs``, with NaN for a row that misses a value."""
    prediction = Prediction(fitted, newdata, request)
    heavy = request.kind == "observation" and fitted.inputs.family.name == "student_t"
    if heavy and point == "mean" and "exponential" in [s.growth for s in prediction.original.steps]:
        warn(
            "Undoing a logarithm gives Student-t noise an infinite mean, so estimate and sd are "
            "only the luck of the draws; lower and upper hold. Pass point='median'."
        )
    variables = {}
    for name, values in prediction.summary(prob, point).items():
        variables[name] = ("obs", np.full(len(prediction.rows.index), np.nan))
        variables[name][1][prediction.rows.positions] = values
    prediction.warn_of_unidentified()
    attrs: dict[str, Any] = {"kind": request.kind, "point": point}
    attrs |= {} if prob is None else {"prob": prob}
    attrs |= {} if prediction.parameter == MEAN else {"parameter": prediction.parameter}
    if request.original_scale:
        attrs["response"] = scale_name(fitted.inputs, prediction.original)
    return xr.Dataset(variables, obs_coords(prediction.rows.index), attrs)


def predict_draws(fitted: Fitted, newdata: Any, request: Request) -> xr.DataArray:
    """Return every draw, over ``chain``, ``draw`` and ``obs``."""
    prediction, shape = Prediction(fitted, newdata, request), fitted.draws["coef"].shape[:2]
    check_room(shape[0] * shape[1], len(prediction.rows.index))
    draws = np.full((shape[0] * shape[1], len(prediction.rows.index)), np.nan)
    columns, done = prediction.rows.positions, 0
    for chunk in prediction.chunks():
        draws[:, columns[done : done + len(chunk)]] = chunk.T
        done += len(chunk)
    prediction.warn_of_unidentified()
    coords = draw_coords(fitted) | obs_coords(prediction.rows.index)
    return xr.DataArray(draws.reshape(*shape, -1), coords, ("chain", "draw", "obs"), request.kind)


def check_room(n_draws: int, n_rows: int) -> None:
    """Refuse an array of draws by rows that few machines could hold."""
    if n_draws * n_rows > 2**31:
        raise DataError(
            f"{n_draws:,} draws for each of {n_rows:,} rows would take {8e-9 * n_draws * n_rows:.0f} "
            "GB; the limit is 17 GB. Use predict() or loo(), which work in chunks, or fewer rows."
        )
