"""Check a family that a user wrote, before a sampler meets it.

A score that does not match its density leaves the sampler exact, but so slow that it seems to hang.
"""

import functools
from collections.abc import Callable

import numpy as np

from pcgam.errors import FormulaError, listing
from pcgam.families.base import Family
from pcgam.families.links import LINKS
from pcgam.families.observations import Observations
from pcgam.families.parameter import Parameter
from pcgam.linalg import Array

# The check uses at most this many rows, spread evenly through the table.
_MOST_ROWS = 200
# The step of the central differences.
_DIFFERENCE_STEP = 1e-5
# A stated derivative may be off by this much, plus this share of the largest derivative.
_TOLERANCE = 1e-3
# The check is made this far from the family's guess, on the link scales. At the guess itself each
# score may be zero, which any multiple of it would match.
_DISTANCE_FROM_GUESS = 0.3


def check_declared(kind: type[Family]) -> None:
    """Refuse a class whose links are not ones that pcgam knows."""
    links = getattr(kind, "links", None)
    if not isinstance(links, tuple) or not links or not set(links) <= set(LINKS):
        raise FormulaError(
            f"{kind.__name__}.links is {links!r}, but must be a tuple of names such as ('log',). "
            f"Choose from {listing(LINKS, most=12)}."
        )


def check_derivatives(family: Family, obs: Observations) -> None:
    """Compare each score, and each prior's slope, with differences of its density."""
    if type(family).__module__.startswith("pcgam."):
        return  # The tests do this for the package's families.
    name = type(family).__name__
    rows = slice(None, None, 1 + len(obs.y) // _MOST_ROWS)
    eta = family.start(obs)[None, rows] + _DISTANCE_FROM_GUESS  # (1, rows)
    obs = obs.take(rows)
    free = family.free_start(obs, eta[0])[None] + _DISTANCE_FROM_GUESS  # (1, n_free)
    parameters = obs.on_rows(family.parameters(free))

    def with_eta_moved(step: float) -> Array:
        return family.log_density(obs, eta + step, parameters)

    def total_with_free_moved(columns: slice, step: float) -> Array:
        moved = free.copy()
        moved[:, columns] += step
        return family.log_density(obs, eta, obs.on_rows(family.parameters(moved))).sum()

    by_eta, by_parameters = family.score(obs, eta, parameters)
    _compare_with_difference(f"{name}.score() by eta", by_eta, with_eta_moved)
    if not free.size:
        return

    for parameter, columns in family.estimated:
        if parameter.name not in by_parameters:
            raise FormulaError(
                f"{name}.score() gives no derivative by {parameter.name!r}. Add it to the dict that "
                "it returns, or give that Parameter a known= value."
            )
        _compare_with_difference(
            f"{name}.score() by {parameter.name!r}, on its {parameter.link} scale,",
            stated=by_parameters[parameter.name].sum(),
            log_density=functools.partial(total_with_free_moved, columns),
        )
        _check_prior(parameter, free[:, columns])


def _check_prior(parameter: Parameter, free: Array) -> None:
    """Check that a parameter's prior gives a log density and the slope of that."""
    subject = f"The prior of {parameter.name!r}"
    result = parameter.log_prior(free)
    if not isinstance(result, tuple) or len(result) != 2:
        raise FormulaError(
            f"{subject} must return two arrays: its log density, and the slope of that."
        )
    _, slope = result

    def with_free_moved(step: float) -> Array:
        log_density, _ = parameter.log_prior(free + step)
        return log_density

    _compare_with_difference(f"{subject} has a slope that", slope, with_free_moved)


def _compare_with_difference(
    subject: str, stated: Array, log_density: Callable[[float], Array]
) -> None:
    """Refuse a `stated` derivative unless it is that of `log_density`, a function of the step.

    `subject` begins the error's sentence, and names what gave the derivative.
    """
    rise = log_density(_DIFFERENCE_STEP) - log_density(-_DIFFERENCE_STEP)
    stated, numerical = np.broadcast_arrays(stated, rise / (2 * _DIFFERENCE_STEP))
    errors = np.abs(stated - numerical)
    worst = np.argmax(errors)
    allowed = _TOLERANCE * (1 + np.abs(numerical).max())
    if not errors.flat[worst] <= allowed:  # Written so that NaN fails.
        raise FormulaError(
            f"{subject} is {stated.flat[worst]:.4g} where the log density's derivative is "
            f"{numerical.flat[worst]:.4g}. Correct one of the two."
        )
