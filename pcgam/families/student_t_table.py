"""The cdf of Student's t for many rows and few degrees of freedom, from a table.

Centiles need it millions of times, at one ``nu`` for each draw, and SciPy's takes half a microsecond.
The log of the lower tail is smooth in ``log(1 + |t|)``, so cubic pieces give it to about eight digits.
"""

import functools

import numpy as np
from scipy import special

from pcgam.families.special import TINY
from pcgam.linalg import Array

# The table has this many pieces for each unit of log(1 + |t|).
_PIECES_PER_UNIT = 64
# It has this many in all, which reach to |t| = 54.
_PIECES = 256
# A table is made for no more draws than this, so that it stays in the processor's cache.
_MOST_DRAWS = 1000
# It pays for itself from about this many rows, since a search comes back to the same draws.
_FEWEST_ROWS = 50


def t_cdf(nu: Array, t: Array) -> Array:
    """Return the cdf at `t`, with shape (draws, rows). `nu` has shape (draws, 1)."""
    n_draws, n_rows = t.shape
    if nu.shape != (n_draws, 1) or n_draws > _MOST_DRAWS or n_rows < _FEWEST_ROWS:
        return special.stdtr(nu, t)

    position = _PIECES_PER_UNIT * np.log(1 + np.abs(t))
    is_beyond = ~(position < _PIECES)
    position[is_beyond] = 0
    piece = position.astype(np.intp)
    within = position - piece
    piece += _PIECES * np.arange(n_draws)[:, None]
    cubic, *lower_powers = _table(nu.astype(float).tobytes())
    log_tail = cubic.take(piece)
    for coefficient in lower_powers:
        log_tail *= within
        log_tail += coefficient.take(piece)
    tail = np.exp(log_tail)
    cdf = np.where(t > 0, 1 - tail, tail)
    if is_beyond.any():
        cdf[is_beyond] = special.stdtr(np.broadcast_to(nu, t.shape)[is_beyond], t[is_beyond])
    return cdf


@functools.lru_cache(maxsize=1)
def _table(nu_bytes: bytes) -> list[Array]:
    """Return each piece's coefficients, the highest power first, from its ends' values and slopes."""
    nu = np.frombuffer(nu_bytes)[:, None]
    t = np.expm1(np.arange(_PIECES + 1) / _PIECES_PER_UNIT)
    values = np.log(special.stdtr(nu, -t) + TINY)
    log_density = -special.betaln(nu / 2, 0.5) - np.log(nu) / 2 - (nu + 1) / 2 * np.log1p(t**2 / nu)
    slopes = -np.exp(log_density - values) * (1 + t) / _PIECES_PER_UNIT
    rise = np.diff(values)
    first = slopes[:, :-1]
    last = slopes[:, 1:]
    coefficients = [first + last - 2 * rise, 3 * rise - 2 * first - last, first, values[:, :-1]]
    return [coefficient.ravel() for coefficient in coefficients]
