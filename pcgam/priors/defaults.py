"""The prior that a smooth gets when the formula gives it none, or only ``U`` or ``alpha``.

The default ``U`` is the base model's degrees of freedom plus some *room*. ``docs/choosing-u.md``
states the rule, and ``docs/performance.md`` measures it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pcgam.design.spectrum import Spectrum
from pcgam.linalg import Array
from pcgam.priors.base import Prior
from pcgam.priors.pc import PCDegreesOfFreedom
from pcgam.priors.pc_sd import PCStandardDeviation
from pcgam.terms.base import Part, Term

# A small k, or few distinct values, is no reason to expect a smoother curve. So the room is what
# it is for 30 splines, as far as that stays clear of the top of the range.
_AMPLE_ROOM, _MOST_SHARE = 14.0, 0.9
# A small table gets less: the room that 10 splines have, or a degree of freedom for every 8 rows.
_SMALL_ROOM, _ROWS_EACH = 7.2, 8


class DataSizes(NamedTuple):
    """What default priors are scaled to.

    Attributes
    ----------
    typical_effect, largest_effect : float
        The sds of an effect as large as the response's spread, and of the largest credible one.
    repeats : ndarray or None
        How many of the `n_rows` observations each row of the table stands for, if not one.
    """

    n_rows: int
    typical_effect: float
    largest_effect: float
    repeats: Array | None = None


def default_prior(
    term: Term,
    part: Part,
    spectrum: Spectrum,
    total_weight: float,
    bound: Any,
    data: DataSizes,
    spread: Callable[[], Array],
) -> Prior:
    """Return the prior for a smooth whose rows have this `total_weight`; `bound` is any stated U."""
    alpha = term.prior.get("alpha", 0.01)
    if bound is not None:
        return PCDegreesOfFreedom(bound, alpha)
    if term.exchangeable and not term.knots():
        return group_prior(data.typical_effect, alpha)
    available = spectrum.room
    room, ample = part.default_share * available, _ample_room(available)
    if ample > room and len(term.knots()) == 1 and spectrum.highest < term.size:
        # Across gaps the last degrees of freedom only serve to pass through lone points, and need a
        # huge scale. So go no further than the scale that evenly spread rows would be given.
        even = _even_spectrum(term, part, total_weight)
        at_that_scale = spectrum.edf(even.log_scale(_ample_room(even.highest))) - spectrum.lowest
        ample = min(
            ample, round(float(at_that_scale), 1), max(_SMALL_ROOM, data.n_rows // _ROWS_EACH)
        )
    room = max(room, ample)
    if data.largest_effect < np.inf:
        # Weak data reach many degrees of freedom only through a curve of an absurd size.
        log_scale = np.log(data.largest_effect / np.sqrt(np.mean(spread() ** 2)))
        room = min(room, float(f"{spectrum.edf(log_scale) - spectrum.lowest:.2g}"))
    # A mean over levels is no round number, but its bound may as well be.
    digits = 1 - int(np.floor(np.log10(min(available, 1)))) + (available < 2) if term.shared else 6
    return PCDegreesOfFreedom(round(spectrum.lowest + room, digits), alpha)


def group_prior(typical_effect: float, alpha: float = 0.01) -> Prior:
    """Return the prior on the sd of a random effect.

    Well-filled groups have nearly all their degrees of freedom whatever their variance, so a bound
    on those would drag the variance down.
    """
    return PCStandardDeviation(3 * typical_effect, alpha)


def _ample_room(available: float) -> float:
    return min(_AMPLE_ROOM, _MOST_SHARE * available)


def _even_spectrum(term: Term, part: Part, total_weight: float) -> Spectrum:
    """Return the spectrum, counted from zero, that a curve would have on evenly spread rows."""
    basis = term.basis(term.grid(5 * term.size)).matrix(term.size)
    base, columns = basis @ term.unpenalised(), basis @ part.root
    columns -= base @ np.linalg.lstsq(base, columns)[0]
    return Spectrum(0, np.linalg.svd(columns, compute_uv=False) ** 2 * total_weight / len(columns))
