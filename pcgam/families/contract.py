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
from pcgam.linalg import Array

_ROWS, _STEP, _TOLERANCE = 200, 1e-5, 1e-3
# At a family's own guess each score may be zero, which any multiple of it would match.
_AWAY = 0.3


def check_declared(kind: type[Family]) -> None:
    """Refuse a class whose links are not ones that pcgam knows."""
    links = getattr(kind, "links", None)
    if not isinstance(links, tuple) or not links or not set(links) <= set(LINKS):
        raise FormulaError(
            f"{kind.__name__}.links is {links!r}, but must be a tuple of names such as ('log',). "
            f"Choose from {listing(LINKS, 12)}."
        )


def check_derivatives(family: Family, obs: Observations) -> None:
    """Compare each score, and each prior's slope, with differences of its density."""
    if type(family).__module__.startswith("pcgam."):
        return  # The tests do this for the package's own.
    name, rows = type(family).__name__, slice(None, None, 1 + len(obs.y) // _ROWS)
    eta, obs = family.start(obs)[None, rows] + _AWAY, obs.take(rows)
    free = family.free_start(obs, eta[0])[None] + _AWAY

    def density(eta: Array, free: Array) -> Array:
        return family.log_density(obs, eta, obs.on_rows(family.parameters(free)))

    by_eta, by_own = family.score(obs, eta, obs.on_rows(family.parameters(free)))
    _compare(f"{name}.score() by eta", by_eta, lambda step: density(eta + step, free))

    def along(columns: slice, step: float) -> Array:
        moved = free.copy()
        moved[:, columns] += step
        return density(eta, moved).sum()

    for parameter, columns in family.estimated if free.size else []:
        if parameter.name not in by_own:
            raise FormulaError(
                f"{name}.score() gives no derivative by {parameter.name!r}. Add it to the dict that "
                "it returns, or give that Parameter a known= value."
            )
        what = f"{name}.score() by {parameter.name!r}, on its {parameter.link} scale,"
        _compare(what, by_own[parameter.name].sum(), functools.partial(along, columns))
        _check_prior(f"The prior of {parameter.name!r}", parameter.log_prior, free[:, columns])


def _check_prior(what: str, log_prior: Callable[[Array], tuple[Array, Array]], free: Array) -> None:
    result = log_prior(free)
    if not isinstance(result, tuple) or len(result) != 2:
        raise FormulaError(
            f"{what} must return two arrays: its log density, and the slope of that."
        )
    _compare(f"{what} has a slope that", result[1], lambda step: log_prior(free + step)[0])


def _compare(what: str, stated: Array, log_density: Callable[[float], Array]) -> None:
    found = (log_density(_STEP) - log_density(-_STEP)) / (2 * _STEP)
    stated, found = (np.ravel(each) for each in np.broadcast_arrays(stated, found))
    worst = np.argmax(np.abs(stated - found))
    if not abs(stated[worst] - found[worst]) <= _TOLERANCE * (1 + np.abs(found).max()):
        raise FormulaError(
            f"{what} is {stated[worst]:.4g} where the log density's derivative is "
            f"{found[worst]:.4g}. Correct one of the two."
        )
