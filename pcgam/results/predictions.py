"""Predictions for new or fitted rows, computed in chunks so that memory stays flat."""

import zlib
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pcgam.assembly.inputs import read_weights
from pcgam.assembly.sampling import Fitted, generator
from pcgam.data.frames import as_frame, column_names
from pcgam.data.table import Table, read_table
from pcgam.design.design import source_names
from pcgam.errors import DataError, FormulaError, check_choice, warn
from pcgam.families.base import Observations
from pcgam.families.checks import whole_counts
from pcgam.formula.evaluate import numbers_of
from pcgam.formula.variable import Values, Variable
from pcgam.linalg import DENSE_WIDTH, Array
from pcgam.progress import row_chunks
from pcgam.results.intervals import summarise
from pcgam.results.original_scale import Original, original_scale
from pcgam.results.posterior import (
    basis_coefficients,
    chunk_rows,
    draw_coords,
    family_parameters,
    flat,
    obs_coords,
)

KINDS = ("link", "mean", "observation")


@dataclass(frozen=True)
class Request:
    """What to predict; the fields are those of `Fit.predict`."""

    kind: str = "mean"
    original_scale: bool = False
    group_effects: bool = True
    new_groups: str = "error"
    trials: Any = None
    seed: Any = None
    progress: bool | None = None


class Predictor:
    """Draws for the complete rows of a table, without the terms at the `skipped` positions."""

    def __init__(
        self, fitted: Fitted, newdata: Any, request: Request, skipped: Sequence[int] = ()
    ) -> None:
        if request.kind == "response":
            raise FormulaError(
                "Write kind='mean' for the expected response, or 'observation' for a new one."
            )
        check_choice("kind", request.kind, KINDS)
        check_choice("new_groups", request.new_groups, ("error", "draw"))
        if request.original_scale and request.kind == "link":
            raise FormulaError("The link has no original scale. Use kind='mean' or 'observation'.")
        self.fitted, self.request, inputs = fitted, request, fitted.inputs
        self.original = (
            original_scale(inputs, True) if request.original_scale else Original("", None)
        )
        self.rng = generator(fitted.seed if request.seed is None else request.seed)
        self.group_seed = int(self.rng.integers(2**53))
        groups = [i for i, term in enumerate(inputs.design.terms) if term.exchangeable]
        self.skipped = list(skipped if request.group_effects else groups)
        self.table, self.index, self.complete = self._read(newdata)

        # Group terms that meet a new level are added by hand, and not through the basis.
        self.values: Values = {}
        self.unseen: dict[int, list[Any]] = {}
        for position in sorted(set(groups) - set(self.skipped)):
            self._find_new_groups(position)
        by_hand = [inputs.design.terms[position].by for position in self.unseen]
        for x in [*inputs.design.variables([*self.skipped, *self.unseen]), *filter(None, by_hand)]:
            self.values[x.key] = x.values(self.table, inputs.design.context)
        self.obs = self._observations(newdata is None)

    def chunks(self) -> Iterator[Array]:
        """Yield draws with shape (rows, draws)."""
        fitted, kind, design = self.fitted, self.request.kind, self.fitted.inputs.design
        family, parameters = fitted.inputs.family, family_parameters(fitted)
        coefficients = basis_coefficients(fitted)
        for rows in row_chunks(
            len(self.table), chunk_rows(coefficients), "Predicting", self.request.progress
        ):
            obs = self.obs.take(rows)
            draws = design.basis(self.values, rows, [*self.skipped, *self.unseen]) @ coefficients
            for position in self.unseen:
                draws += self._group_draws(position, rows, coefficients)
            if obs.offset is not None:
                draws += obs.offset[:, None]
            with np.errstate(over="ignore"):
                if kind == "observation":
                    draws = np.ascontiguousarray(
                        family.simulate(obs, draws.T, parameters, self.rng).T
                    )
                elif kind == "mean":
                    draws = family.mean(draws)
            yield self.original(draws)

    def summary(self, prob: float | None) -> dict[str, Array]:
        """Return the estimate, sd and interval of each row."""
        request, inputs = self.request, self.fitted.inputs
        linear = request.kind == "link" or (
            request.kind == "mean" and inputs.family.link == "identity"
        )
        shortcut = prob is None and linear and self.original.inverse is None and not self.unseen
        if shortcut and inputs.design.width <= 2 * DENSE_WIDTH:
            return self._linear_moments()
        counts = request.kind == "observation" and inputs.family.discrete
        return summarise(self.chunks(), prob, counts=counts)

    def in_new_group(self) -> Array:
        """Tell which rows belong to a group that fitting did not see."""
        new = np.zeros(len(self.table), dtype=bool)
        for term in (self.fitted.inputs.design.terms[position] for position in self.unseen):
            new |= self.values[term.arguments[0].key] >= term.size
        return new

    def _linear_moments(self) -> dict[str, Array]:
        """Get the mean and sd from those of the coefficients, without a pass over the draws."""
        design, coefficients = self.fitted.inputs.design, basis_coefficients(self.fitted)
        mean = coefficients.mean(axis=1)
        root = (coefficients - mean[:, None]) / np.sqrt(max(coefficients.shape[1] - 1, 1))
        if len(self.table) > 2 * len(root):
            root = np.transpose(np.linalg.qr(root.T, mode="r"))
        estimate, sd = np.empty((2, len(self.table)))
        for rows in row_chunks(len(self.table), 2048, "Predicting", self.request.progress):
            basis = design.basis(self.values, rows, self.skipped)
            spread = basis @ root
            estimate[rows], sd[rows] = basis @ mean, np.sqrt(np.einsum("ij,ij->i", spread, spread))
        return {
            "estimate": estimate if self.obs.offset is None else estimate + self.obs.offset,
            "sd": sd,
        }

    def _read(self, newdata: Any) -> tuple[Table, pd.Index, Array]:
        inputs, request = self.fitted.inputs, self.request
        if newdata is None and request.trials is not None:
            raise FormulaError("The fitted rows have their own trials. Give trials= with newdata.")
        if newdata is None or isinstance(newdata, Table):
            table = inputs.table if newdata is None else newdata
            return table, table.index, np.ones(len(table), dtype=bool)
        frame, variables, extra = as_frame(newdata), inputs.design.variables(self.skipped), {}
        names: list[str] = []
        if request.kind == "observation":
            variables += filter(None, [inputs.noise_by])
            names += [name for name in column_names(frame) if name == inputs.weights_column]
            if isinstance(request.trials, str):
                names.append(request.trials)
            elif request.trials is not None:
                scalar = np.ndim(request.trials) == 0
                extra["trials="] = np.full(len(frame), request.trials) if scalar else request.trials
            elif self._response_gives_trials(column_names(frame)):
                variables.append(inputs.response)
        try:
            table, complete, _ = read_table(frame, [*self._columns(variables), *names], extra)
        except FormulaError as error:
            raise DataError(f"newdata lacks a column that the model uses. {error}") from None
        for name in self._columns(variables) if len(table) else []:
            _check_same_kind(name, inputs.table, table)
        return table, frame.index, complete

    def _columns(self, variables: list[Variable]) -> list[str]:
        return [
            name for name in source_names(variables) if name in self.fitted.inputs.table.columns
        ]

    def _response_gives_trials(self, columns: Collection[str]) -> bool:
        response = self.fitted.inputs.response
        return response.width == 2 and set(self._columns([response])) <= set(columns)

    def _find_new_groups(self, position: int) -> None:
        design = self.fitted.inputs.design
        group = design.terms[position].arguments[0]
        codes, unseen = group.codes(self.table, design.context)
        if unseen and self.request.new_groups == "error":
            raise DataError(
                f"{group.unseen_message(unseen, codes, self.table)} Pass new_groups='draw' to draw an "
                "effect for each new group, or group_effects=False to leave group effects out."
            )
        if unseen:
            self.unseen[position], self.values[group.key] = unseen, codes

    def _group_draws(self, position: int, rows: slice, coefficients: Array) -> Array:
        fitted, design = self.fitted, self.fitted.inputs.design
        term = design.terms[position]
        codes = self.values[term.arguments[0].key][rows]
        by = self.values[term.by.key][rows] if term.by else np.ones(len(codes))
        levels: Array = by if term.levels else np.zeros(len(codes), dtype=int)
        first = next(i for i, chosen in enumerate(fitted.priors) if chosen.smooth.term == position)
        effects = coefficients[design.slices[position]][
            levels * term.size + np.minimum(codes, term.size - 1)
        ]
        for row in np.flatnonzero(codes >= term.size):
            # Seeded by name, so that a new group has one effect wherever its rows fall.
            name = zlib.crc32(str(self.unseen[position][codes[row] - term.size]).encode())
            rng = np.random.default_rng([self.group_seed, position, levels[row], name])
            sd = flat(fitted, "tau")[:, first + levels[row]] ** -0.5
            effects[row] = sd * rng.standard_normal(len(sd))
        return effects if term.levels else effects * by[:, None]

    def _observations(self, own_rows: bool) -> Observations:
        inputs, table = self.fitted.inputs, self.table
        if own_rows:
            return inputs.observations
        offset, nothing = inputs.design.offset(self.values), np.broadcast_to(0.0, len(table))
        if self.request.kind != "observation":
            return Observations(nothing, offset=offset)
        weights = None
        if inputs.observations.weights is not None and not inputs.family.discrete:
            if inputs.weights_column in table.columns:
                weights = read_weights(table, inputs.weights_column)
            else:
                warn("newdata has no column of weights, so each new row has weight 1.")
        level = inputs.noise_by.values(table, inputs.design.context) if inputs.noise_by else None
        return Observations(nothing, weights, self._trials(), offset, level)

    def _trials(self) -> Array | None:
        inputs, table, given = self.fitted.inputs, self.table, self.request.trials
        if given is not None and inputs.family.link != "logit":
            raise FormulaError(f"family={inputs.family.name!r} has no trials. Remove trials=.")
        if given is None and inputs.observations.trials is None:
            return None
        if given is None and self._response_gives_trials(table.columns):
            trials = inputs.response.values(table, inputs.design.context).sum(axis=1)
        else:
            name = given if isinstance(given, str) else "trials="
            if given is None:
                name = inputs.weights_column or ""
            if name not in table.columns:
                raise DataError(
                    "A new observation is a number of successes, which depends on the number of "
                    "trials. Pass trials= a number, an array or a column's name."
                )
            trials = numbers_of(name, table.columns[name])
        return whole_counts("trials", trials, table, "Give a count for each row.")


def _check_same_kind(name: str, fitted: Table, new: Table) -> None:
    """Dates are numbers inside, so a mix-up between the two would pass in silence."""

    def kind(table: Table) -> str:
        column = table.columns[name]
        if column.kind == "date":
            return "dates with a time zone" if column.unit else "dates without a time zone"
        return (
            "labels" if column.coded else f"numbers of {column.unit}" if column.unit else "numbers"
        )

    before, now = kind(fitted), kind(new)
    if before != now and "labels" not in (before, now):
        raise DataError(
            f"Column {name!r} holds {now}, but was fitted with {before}. Convert it to match."
        )


def predict(fitted: Fitted, newdata: Any, request: Request, prob: float | None) -> xr.Dataset:
    """Return summaries along ``obs``, with NaN for a row that misses a value."""
    predictor = Predictor(fitted, newdata, request)
    heavy = request.kind == "observation" and fitted.inputs.family.name == "student_t"
    if heavy and predictor.original.inverse and "sqrt" not in fitted.inputs.response.text:
        warn(
            "Undoing a logarithm gives Student-t noise an infinite mean, so estimate and sd are "
            "only the luck of the draws; lower and upper hold. kind='mean' gives the median."
        )
    variables = {}
    for name, values in predictor.summary(prob).items():
        variables[name] = ("obs", np.full(len(predictor.index), np.nan))
        variables[name][1][predictor.complete] = values
    attrs: dict[str, Any] = {"kind": request.kind} | ({} if prob is None else {"prob": prob})
    if request.original_scale:
        attrs["response"] = predictor.original.name
    return xr.Dataset(variables, obs_coords(predictor.index), attrs)


def predict_draws(fitted: Fitted, newdata: Any, request: Request) -> xr.DataArray:
    """Return every draw, over ``chain``, ``draw`` and ``obs``."""
    predictor, shape = Predictor(fitted, newdata, request), fitted.draws["coef"].shape[:2]
    check_room(shape[0] * shape[1], len(predictor.index))
    draws = np.full((shape[0] * shape[1], len(predictor.index)), np.nan)
    columns, done = np.flatnonzero(predictor.complete), 0
    for chunk in predictor.chunks():
        draws[:, columns[done : done + len(chunk)]] = chunk.T
        done += len(chunk)
    coords = draw_coords(fitted) | obs_coords(predictor.index)
    return xr.DataArray(draws.reshape(*shape, -1), coords, ("chain", "draw", "obs"), request.kind)


def check_room(n_draws: int, n_rows: int) -> None:
    """Refuse an array of draws by rows that few machines could hold."""
    if n_draws * n_rows > 2**31:
        raise DataError(
            f"{n_draws:,} draws for each of {n_rows:,} rows would take {8e-9 * n_draws * n_rows:.0f} "
            "GB; the limit is 17 GB. Use predict() or loo(), which work in chunks, or fewer rows."
        )
