"""Check that the parts of a loaded fit agree with each other, and that none is past the limits.

Every array is already bounded by the size of the file. What remains are the numbers that later
decide how much is allocated, such as a count of splines, and the positions that index an array.
"""

from typing import Any

import numpy as np

from pcgam import limits
from pcgam.design.design import MEAN, Design
from pcgam.design.fixed import FixedEffects
from pcgam.design.smooths import Smooth
from pcgam.errors import FormulaError
from pcgam.formula.expression import expression
from pcgam.formula.wide_variables import lagged_variables
from pcgam.linalg import Array
from pcgam.record.fitted import Fitted
from pcgam.record.inputs import Inputs


def check_consistent(fitted: Fitted) -> None:
    """Raise ValueError, with what is wrong, unless the fit is one that pcgam could have made."""
    _check_variables(fitted.inputs)
    _check_design(fitted.inputs.design)
    _check_row_counts(fitted.inputs)
    _check_levels(fitted.inputs)
    _check_family(fitted.inputs)
    fitted.inputs.dependence.check_loaded(fitted.inputs.table, fitted.inputs.design.context)
    fitted.inputs.reporting.check_loaded(fitted.inputs.table)
    _check_fixed_effects(fitted.fixed, fitted.inputs.design)
    for chosen in fitted.priors:
        _check_smooth(chosen.smooth, fitted.inputs.design)
    _check_draws(fitted)
    _check_sampler_record(fitted)


def _require(condition: Any, problem: str) -> None:
    if not condition:
        raise ValueError(problem)


def _check_variables(inputs: Inputs) -> None:
    """Check that each expression is one that a formula may hold, and has all that it needs."""
    for variable in inputs.variables():
        text = variable.text
        try:
            expression(text)
        except FormulaError:
            raise ValueError(f"it holds an expression that is not allowed: {text!r}") from None
        variable.check_loaded()
    for variable in lagged_variables(inputs.design.variables()):
        history = variable.history
        shapes = {name: values.shape for name, values in inputs.table.lags[history.key].items()}
        expected = dict.fromkeys(history.values, (len(inputs.table), variable.width))
        _require(shapes == expected, f"its rows lack the lags of {variable.text}")


def _check_design(design: Design) -> None:
    _require(design.parameters[:1] == [MEAN], "it has no predictor for the mean")
    for term in design.terms:
        # A term has either no splines, or one set of them along each of its arguments.
        _require(len(term.knots()) in (0, len(term.arguments)), f"{term.label} lacks a covariate")
        for splines in term.knots():
            splines.check_loaded()
        term.check_loaded()
    most_coefficients = len(design.predictors) * limits.COEFFICIENTS
    _require(design.width <= most_coefficients, "it has too many coefficients")


def _check_row_counts(inputs: Inputs) -> None:
    """Check that every column, and every array of the observations, has one value for each row."""
    obs = inputs.observations
    arrays = [column.values for column in inputs.table.columns.values()]
    arrays += obs.levels.values()
    arrays += [values for values in vars(obs).values() if isinstance(values, np.ndarray)]
    shapes = {array.shape for array in arrays}
    n_rows = len(inputs.table)
    _require(shapes == {(n_rows,)}, "its columns differ in length")


def _check_levels(inputs: Inputs) -> None:
    """Check that the family and the rows agree with the factors, and that every code is a level."""
    codes_by_parameter = inputs.observations.levels
    n_levels = {name: len(factor.levels) for name, factor in inputs.factors.items()}
    _require(inputs.family.n_levels == n_levels, "its family does not match its factors")
    _require(codes_by_parameter.keys() == n_levels.keys(), "its rows do not match its factors")
    for column in inputs.table.columns.values():
        if column.coded:
            _check_codes(column.values, len(column.levels))
    for name, count in n_levels.items():
        _check_codes(codes_by_parameter[name], count)


def _check_codes(codes: Array, n_levels: int) -> None:
    are_integers = codes.dtype.kind == "i"
    _require(are_integers and 0 <= codes.min() <= codes.max() < n_levels, "a level is unknown")


def _check_family(inputs: Inputs) -> None:
    family = inputs.family
    _require(family.link in family.links, "its family has no such link")
    # The first predictor is the mean's, and the rest are those of distributional parameters.
    predicted = inputs.design.parameters[1:]
    mismatch = "its predictors do not match its family"
    _require(predicted == family.predicted, mismatch)
    _require(set(predicted) <= set(family.with_formula), mismatch)


def _check_fixed_effects(fixed: FixedEffects, design: Design) -> None:
    """Check the shapes of their matrices, and that the terms and names that they refer to exist."""
    shape = (design.width, len(fixed.names))
    have_that_shape = fixed.to_basis.shape == fixed.to_effects.shape == shape
    _require(have_that_shape, "its fixed effects do not match")
    if fixed.aliases is not None:
        n_rows, n_aliases = fixed.aliases.shape
        aliases_match = n_rows == design.width and n_aliases <= limits.FIXED_EFFECTS
        _require(aliases_match, "its aliases do not match")
    positions = set(fixed.unidentified_terms)
    for pair in fixed.confounded:
        positions.update(pair)
    _require(positions <= set(range(len(design.terms))), "a confounded term is unknown")
    _require(set(fixed.unidentified) <= set(fixed.names), "a confounded coefficient is unknown")


def _check_smooth(smooth: Smooth, design: Design) -> None:
    """Check that a smooth's term and level exist, and that its sizes fit within that term's."""
    _require(0 <= smooth.term < len(design.terms), f"{smooth.label} has no term")
    term = design.terms[smooth.term]
    spectrum = smooth.spectrum
    conditions = [
        0 <= smooth.level < term.n_levels,
        spectrum.eigenvalues.ndim == 1,
        0 < len(spectrum.eigenvalues) <= smooth.n_coefficients <= term.width,
        1 <= spectrum.count <= term.n_levels,
        0 <= spectrum.lowest <= term.size,
    ]
    _require(all(conditions), f"{smooth.label} does not match")


def _check_draws(fitted: Fitted) -> None:
    """Check the posterior and the sampler's statistics, which all begin with (chain, draw)."""
    run_shape = fitted.draws["coef"].shape[:2]
    # A derived unknown is worked out from the other draws, and so is not stored.
    needed = {name for name, unknown in fitted.unknowns.items() if not unknown.derived}
    _require(needed <= fitted.draws.keys() and min(run_shape) > 0, "some of its draws are missing")
    for name, values in fitted.draws.items():
        expected = run_shape + fitted.unknowns[name].shape
        _require(values.shape == expected, "its draws do not match its model")
    for values in fitted.statistics.values():
        _require(values.shape[:2] == run_shape, "its sample_stats do not match")


def _check_sampler_record(fitted: Fitted) -> None:
    """Check the Bayes factors, the settings and the seed."""
    n_smooths = len(fitted.priors)
    has_one_each = fitted.bayes_factors.shape == fitted.is_bound.shape == (n_smooths,)
    _require(has_one_each, "it lacks a Bayes factor")
    runs_per_chain = fitted.settings.get("runs_per_chain", 1)
    _require(1 <= runs_per_chain <= limits.RUNS_PER_CHAIN, "it has too many runs")
    _require(fitted.seed >= 0, "its seed is negative")
