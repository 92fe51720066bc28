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

# The probability of exceeding a bound, if the formula states none.
_DEFAULT_ALPHA = 0.01
# The room that 30 splines have. A smaller k, or few distinct values, is no reason to expect a
# smoother curve, so those get this room too.
_AMPLE_ROOM = 14.0
# The ample room is at most this share of what is available, to stay clear of the top of the range.
_MOST_SHARE = 0.9
# A small table gets less than the ample room: the room that 10 splines have.
_SMALL_TABLE_ROOM = 7.2
# Or, if that is more, it gets a degree of freedom for every so many rows.
_ROWS_PER_DEGREE = 8
# Evenly spread rows are stood in for by a grid with this many points for each spline.
_POINTS_PER_SPLINE = 5
# The bound on a random effect's sd is this many typical effects.
_TYPICAL_EFFECTS_IN_BOUND = 3
# The decimals of a default U, unless levels share it.
_BOUND_DECIMALS = 6


class DataSizes(NamedTuple):
    """What default priors are scaled to.

    Attributes
    ----------
    n_rows : int
        The number of observations.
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
    prior_sds: Callable[[], Array],
) -> Prior:
    """Return the prior for a smooth whose rows have this `total_weight`; `bound` is any stated U.

    `prior_sds` gives the smooth's prior sd at ``tau = 1``, at evenly spread points.
    """
    alpha = term.prior.get("alpha", _DEFAULT_ALPHA)
    if bound is not None:
        return PCDegreesOfFreedom(U=bound, alpha=alpha)
    # This is a random intercept or slope. A random curve has knots, and gets a bound like any
    # curve.
    if term.exchangeable and not term.knots():
        return group_prior(data.typical_effect, alpha)

    # room = max(share * available, min(14, 0.9 * available)), so 14 for s(x) with its 28 available.
    room = part.default_share * spectrum.room
    ample_room = _ample_room(spectrum.room)
    # Gaps, or few distinct values, leave the basis with a lower rank on the rows than its size.
    is_curve_with_gaps = (
        len(term.row_arguments) == len(term.knots()) == 1 and spectrum.highest < term.size
    )
    if ample_room > room and is_curve_with_gaps:
        even_room = _room_at_even_scale(term, part, spectrum, total_weight)
        table_room = max(_SMALL_TABLE_ROOM, data.n_rows // _ROWS_PER_DEGREE)
        ample_room = min(ample_room, even_room, table_room)
    room = max(room, ample_room)
    # It is finite only where the link's scale says what is large, as for a binomial response.
    if data.largest_effect < np.inf:
        unit_sds = term.typical_multiplier * prior_sds()
        room = min(room, _credible_room(spectrum, data.largest_effect, unit_sds))

    decimals = _shared_bound_decimals(spectrum.room) if term.shared else _BOUND_DECIMALS
    return PCDegreesOfFreedom(U=round(spectrum.lowest + room, decimals), alpha=alpha)


def group_prior(typical_effect: float, alpha: float = _DEFAULT_ALPHA) -> Prior:
    """Return the prior on the sd of a random effect.

    Well-filled groups have nearly all their degrees of freedom whatever their variance, so a bound
    on those would drag the variance down.
    """
    return PCStandardDeviation(U=_TYPICAL_EFFECTS_IN_BOUND * typical_effect, alpha=alpha)


def _ample_room(available: float) -> float:
    """Return the room that even a small basis gets by default, out of what is `available`."""
    return min(_AMPLE_ROOM, _MOST_SHARE * available)


def _room_at_even_scale(term: Term, part: Part, spectrum: Spectrum, total_weight: float) -> float:
    """Return the room that a curve uses at the scale that evenly spread rows would be given.

    Across gaps the last degrees of freedom only serve to pass through lone points, and need a huge
    scale. So the default goes no further than this.
    """
    even = _even_spectrum(term, part, total_weight)
    log_scale = even.log_scale(_ample_room(even.highest))
    room = spectrum.edf(log_scale) - spectrum.lowest
    return round(float(room), ndigits=1)


def _even_spectrum(term: Term, part: Part, total_weight: float) -> Spectrum:
    """Return the spectrum, counted from zero, that a curve would have on evenly spread rows."""
    points = term.grid(_POINTS_PER_SPLINE * term.size)
    basis = term.basis(points).matrix(term.size)
    base = basis @ term.unpenalised()
    columns = basis @ part.root
    fit_on_base = np.linalg.lstsq(base, columns)[0]
    columns -= base @ fit_on_base
    singular_values = np.linalg.svd(columns, compute_uv=False)
    # The points share the weight of the real rows equally.
    return Spectrum(lowest=0, eigenvalues=singular_values**2 * total_weight / len(columns))


def _credible_room(spectrum: Spectrum, largest_effect: float, unit_sds: Array) -> float:
    """Return the room, to two significant digits, that a curve of the largest credible size uses.

    Weak data reach many degrees of freedom only through a curve of an absurd size. `unit_sds` are
    the curve's prior sds at ``tau = 1``.
    """
    unit_size = np.sqrt(np.mean(unit_sds**2))
    log_scale = np.log(largest_effect / unit_size)
    room = spectrum.edf(log_scale) - spectrum.lowest
    return float(f"{room:.2g}")


def _shared_bound_decimals(available: float) -> int:
    """Return the decimals of a U that levels share: one, and more if little room is available.

    A mean over levels is no round number, but its bound may as well be.
    """
    if available >= 2:
        return 1
    # Two decimals from 1 up, three from 0.1 up, and so on.
    exponent = int(np.floor(np.log10(available)))
    return 2 - exponent
