"""Predictions for new or fitted rows, computed in chunks so that memory stays flat."""

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from pcgam.assembly.running.fitting import generator
from pcgam.dependence.base import Simulator
from pcgam.design.confounding import changes_with_aliases
from pcgam.design.design import MEAN
from pcgam.errors import check_choice, warn
from pcgam.families.links import LINKS
from pcgam.families.ordinal import OneCategory
from pcgam.formula.inverse import Inverse
from pcgam.formula.variable import Values
from pcgam.likelihoods.chunk import Arguments
from pcgam.likelihoods.neighbourhoods import (
    local_covariates,
    neighbourhoods,
    product_by_used_columns,
)
from pcgam.linalg import DENSE_WIDTH, Array, Matrix, one_thread
from pcgam.progress import row_chunks
from pcgam.record.fitted import Fitted
from pcgam.results.averaging import Averaging
from pcgam.results.intervals import (
    check_prob,
    has_stray_mean,
    joined_summaries,
    summarise_chunk,
    warn_of_stray_means,
)
from pcgam.results.original_scale import as_modelled, original_scale, scale_name
from pcgam.results.posterior import (
    basis_coefficients,
    chunk_rows,
    family_parameters,
    latent_parameters,
)
from pcgam.results.prediction.new_groups import NewGroups
from pcgam.results.prediction.new_rows import NewRows
from pcgam.results.prediction.request import Request, checked_parameter
from pcgam.results.prediction.time_scales import AveragedTerms
from pcgam.results.prediction.undone_mean import check_mean_exists, undone_mean
from pcgam.threads import in_order

Result = TypeVar("Result")

# Means and sds are taken from those of the coefficients only for a basis up to this wide.
_WIDEST_FOR_MOMENTS = 2 * DENSE_WIDTH
# They are then worked out for this many rows at a time.
_MOMENT_CHUNK_ROWS = 2048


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
        inputs = fitted.inputs
        self.fitted = fitted
        self.request = request
        self.parameter = checked_parameter(inputs.family, request)
        if original is not None:
            self.original = original
        elif request.original_scale:
            self.original = original_scale(inputs, required=True)
        else:
            self.original = as_modelled(inputs)
        self.integrates_noise = request.integrates_noise(inputs)
        if self.integrates_noise:
            check_mean_exists(inputs, self.original)
        self.rng = generator(fitted.seed if request.seed is None else request.seed)
        # New groups have a seed of their own, so that every pass over the rows draws the same
        # effects.
        self.group_seed = int(self.rng.integers(2**53))
        self.rows = NewRows(fitted, newdata, request, skipped)
        self.averaged = AveragedTerms(inputs, list(averaged))
        self.unidentified = np.zeros(len(self.rows.table), dtype=bool)

    def with_values(self, values: Values) -> "Prediction":
        """Return the same prediction with other values for some of its variables."""
        changed = copy.copy(self)
        changed.rows = copy.copy(self.rows)
        changed.rows.values = self.rows.values | values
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
        self, draws: Any = slice(None), *, draw_new_groups: bool = True
    ) -> Iterator[tuple[slice, Arguments]]:
        """Yield rows, and what the family takes for them at some of the `draws`.

        A row that the data cannot identify is marked in `unidentified`. A new group's effect is
        zero, unless it is to be drawn.
        """
        coefficients = basis_coefficients(self.fitted)  # (basis, all draws)
        arguments_of = self._arguments_reader(coefficients, draws, draw_new_groups)
        for rows in self.row_chunks(chunk_rows(coefficients)):
            yield rows, arguments_of(rows)

    def _arguments_reader(
        self, coefficients: Array, draws: Any, draw_new_groups: bool
    ) -> Callable[[slice], Arguments]:
        family = self.fitted.inputs.family
        without_predictor = family_parameters(self.fitted, draws)
        seed = self.group_seed if draw_new_groups else None
        new_groups = {
            position: NewGroups(self.rows, position, seed) for position in self.rows.unseen
        }

        def arguments_of(rows: slice) -> Arguments:
            obs = self.rows.obs.take(rows)
            predictors = self._predictors(rows, coefficients, draws, new_groups)
            with_predictor = {}
            for name, predictor in predictors.items():
                if name != MEAN:
                    with_predictor[name] = LINKS[family.link_of(name)].invert(predictor.T)
            # If only another parameter is asked for, the mean is not worked out, and zeros stand
            # in.
            eta = predictors[MEAN].T if MEAN in predictors else np.zeros((1, len(obs.y)))
            return obs, eta, obs.on_rows(without_predictor) | with_predictor

        return arguments_of

    def chunks(self) -> Iterator[Array]:
        """Yield draws with shape (rows, draws)."""
        simulate = self.rows.simulator(self.rng)
        for rows, arguments in self.arguments():
            yield self._draws(rows, arguments, simulate)

    def _mapped(self, function: Callable[[Array], Result]) -> tuple[Array, list[Result]]:
        """Apply a function to the draws of each chunk, with the work shared among threads.

        Returns the positions of the rows in the order that they were taken, and the results.
        """
        coefficients = basis_coefficients(self.fitted)
        arguments_of = self._arguments_reader(coefficients, slice(None), draw_new_groups=True)
        simulate = self.rows.simulator(self.rng)
        size = chunk_rows(coefficients)
        order = np.arange(len(self.rows.table))
        work = len(order) * coefficients.shape[1]

        def draws_of(rows: Any) -> Array:
            return self._draws(rows, arguments_of(rows), simulate)

        # Random numbers must be drawn in one order.
        if self.request.kind == "observation" or self.rows.unseen:
            return order, list(in_order(function, map(draws_of, self.row_chunks(size)), work))

        covariates = local_covariates(self.fitted.inputs.design, self.rows.values)
        if covariates:
            order = np.concatenate(list(neighbourhoods(covariates, order, size)))
        chunks = (order[places] for places in self.row_chunks(size))
        return order, list(in_order(lambda rows: function(draws_of(rows)), chunks, work))

    def _draws(self, rows: slice, arguments: Arguments, simulate: Simulator) -> Array:
        """Return the draws of some rows, with shape (rows, draws)."""
        family = self.fitted.inputs.family
        if self.request.category is not None:
            family = OneCategory.of(family, self.request.category)
        kind = self.request.kind
        dependence = self.fitted.inputs.dependence
        latent = latent_parameters(self.fitted)
        obs, eta, parameters = arguments
        with np.errstate(over="ignore", divide="ignore"):
            if self.parameter != MEAN:
                # Adding 0 * eta repeats a parameter that is the same in every row.
                draws = parameters[self.parameter] + 0 * eta
                if kind == "link":
                    draws = LINKS[family.link_of(self.parameter)].apply(draws)
            elif kind == "observation":
                draws = simulate(rows, arguments)
            elif kind == "link":
                draws = eta
            elif family.additive_noise and not self.original.linear:
                # A transform takes the median to the median, but not the mean to the mean.
                draws = family.median(eta, family.at_weights(obs, parameters))
            else:
                draws = dependence.expected(family, eta, family.at_weights(obs, parameters), latent)
        draws = np.ascontiguousarray(draws.T)
        draws[self.unidentified[rows]] = np.nan
        if not self.integrates_noise:
            return self.original(draws)
        own_variance = parameters["sigma"] ** 2 / obs.weigh(np.ones((1, 1)))
        variance = own_variance + dependence.hidden_variance(latent)
        return undone_mean(self.original, draws, variance.T)

    def means(self, averaging: Averaging) -> Array:
        """Return the draws of averages over the rows, with shape (cells, draws)."""
        is_linear_in_coefficients = (
            self._is_linear()
            and self.parameter == MEAN
            and self.original.linear
            and not self.rows.unseen
        )
        if not is_linear_in_coefficients:
            return averaging.means(self.chunks())
        # The basis is averaged first, which spares a pass over every row's draws.
        design = self.fitted.inputs.design
        mean_basis = sparse.csr_array((averaging.n_cells, design.width))
        for rows in self.row_chunks(design.chunk_rows):
            mean_basis += sparse.csr_array(averaging.matrix(rows) @ self.checked_basis(rows))
        columns = design.columns(MEAN)
        draws = mean_basis[:, columns] @ basis_coefficients(self.fitted)[columns]
        if self.rows.obs.offset is not None:
            draws += averaging.means([self.rows.obs.offset[:, None]])
        draws[averaging.matrix() @ self.unidentified > 0] = np.nan
        return self.original(draws)

    def described(self) -> dict[str, str]:
        """Return the attributes that say what is predicted."""
        attrs = {"kind": self.request.kind}
        if self.parameter != MEAN:
            return attrs | {"parameter": self.parameter}
        attrs["response"] = scale_name(self.fitted.inputs, self.original)
        if self.request.original_scale and self.request.kind == "mean":
            is_mean = self.integrates_noise or self.original.linear
            attrs["original_scale"] = "mean" if is_mean else "median"
        return attrs

    def summary(self, prob: float | None, point: str) -> dict[str, Array]:
        """Return the estimate, sd and interval of each row."""
        check_choice("point", point, ("mean", "median"))
        check_prob(prob)
        if prob is None and point == "mean" and self._has_moments_of_coefficients():
            return self._linear_moments()
        are_counts = self.request.kind == "observation" and self.fitted.inputs.family.support.whole
        # A transform that is not linear can stretch a few draws so far that they decide the mean.
        may_stray = point == "mean" and not (self._is_linear() and self.original.linear)

        def of_chunk(draws: Array) -> dict[str, Array]:
            is_stray = has_stray_mean(draws, prob, are_counts) if may_stray else np.zeros(0, bool)
            summary = summarise_chunk(draws, prob, counts=are_counts, median=point == "median")
            return summary | {"is_stray": is_stray}

        with one_thread():
            order, pieces = self._mapped(of_chunk)
        places = np.argsort(order)
        if may_stray and pieces:
            is_stray = np.concatenate([piece["is_stray"] for piece in pieces])
            warn_of_stray_means([is_stray[places]], self.rows.table)
        return {name: values[places] for name, values in joined_summaries(pieces, prob).items()}

    def _is_linear(self) -> bool:
        """Tell whether what is predicted is a linear predictor, before any transform is undone."""
        if self.request.kind == "link":
            return True
        is_expected_response = self.request.kind == "mean" and self.parameter == MEAN
        return is_expected_response and self.fitted.inputs.family.mean_is_eta

    def _has_moments_of_coefficients(self) -> bool:
        """Tell whether `_linear_moments` applies."""
        return (
            self._is_linear()
            and self.parameter == MEAN
            and not self.original.steps
            and not self.rows.unseen
            and self.fitted.inputs.design.width <= _WIDEST_FOR_MOMENTS
        )

    def row_chunks(self, size: int) -> Iterator[slice]:
        """Yield slices of the rows, under a progress bar."""
        return row_chunks(len(self.rows.table), size, "Predicting", self.request.progress)

    def checked_basis(self, rows: slice | Array) -> Matrix:
        """Return the basis of some rows, and mark those that are `unidentified`.

        Such a row puts together levels of confounded terms that no fitted row has.
        """
        skipped = [*self.rows.skipped, *self.rows.unseen, *self.averaged.positions]
        basis = self.fitted.inputs.design.basis(self.rows.values, rows, skipped)
        basis = self.averaged.added_to(basis, self.rows.values, rows)
        self.unidentified[rows] = changes_with_aliases(self.fitted.fixed.aliases, basis)
        return basis

    def _predictors(
        self, rows: slice, coefficients: Array, draws: Any, new_groups: Mapping[int, NewGroups]
    ) -> dict[str, Array]:
        """Return each needed parameter's linear predictor, with shape (rows, draws)."""
        design = self.fitted.inputs.design
        basis = self.checked_basis(rows)
        predictors = {}
        for name in design.parameters:
            if name not in self.rows.needed:
                continue
            columns = design.columns(name)
            predictor_basis = basis[:, columns] if len(design.parameters) > 1 else basis
            predictor = product_by_used_columns(predictor_basis, coefficients[columns, draws])
            for position in set(new_groups) & set(design.positions(name)):
                predictor += new_groups[position].draws(rows, coefficients)[:, draws]
            for offset in design.only(name).offsets:
                predictor += self.rows.values[offset.key][rows, None]
            predictors[name] = predictor
        return predictors

    def _linear_moments(self) -> dict[str, Array]:
        """Get the mean and sd from those of the coefficients, without a pass over the draws.

        If the coefficients have mean m and covariance R R', a row b of the basis has mean b'm and
        sd |R'b|.
        """
        n_rows = len(self.rows.table)
        coefficients = basis_coefficients(self.fitted)
        width, n_draws = coefficients.shape
        mean = coefficients.mean(axis=1)
        root = (coefficients - mean[:, None]) / np.sqrt(max(n_draws - 1, 1))
        if n_rows > 2 * width:
            # A triangular root of the same covariance has at most `width` columns, not `n_draws`.
            root = np.transpose(np.linalg.qr(root.T, mode="r"))
        estimate = np.empty(n_rows)
        sd = np.empty(n_rows)
        for rows in self.row_chunks(_MOMENT_CHUNK_ROWS):
            basis = self.checked_basis(rows)
            spread = basis @ root
            estimate[rows] = basis @ mean
            sd[rows] = np.sqrt(np.einsum("ij,ij->i", spread, spread))
        estimate[self.unidentified] = np.nan
        sd[self.unidentified] = np.nan
        if self.rows.obs.offset is not None:
            estimate = estimate + self.rows.obs.offset
        return {"estimate": estimate, "sd": sd}
