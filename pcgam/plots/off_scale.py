"""Keep a few far points, or a runaway band, from flattening the curves; and say so on the plot."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from pcgam.errors import plural
from pcgam.linalg import Array
from pcgam.plots.canvas import GREY, corner_note

# On a log or logit scale, points may lie this far beyond the bands, which leaves room for the
# working residuals of an even chance.
_LINK_REACH = 2.2
# With additive noise they may lie this many of its interquartile ranges beyond the bands, which
# normal noise never reaches.
_NOISE_REACH = 6.0
# On a log or logit scale, the reach is at least the height of the bands divided by this.
_LINK_HEIGHT_DIVISOR = 5
# With additive noise, the reach is at least the height of the bands divided by this.
_NOISE_HEIGHT_DIVISOR = 2
# The room below a window, as a share of its height. There is twice as much above, for the note.
_MARGIN = 0.07
# The ticks on one edge are thinned to at most this many.
_MOST_TICKS = 2000
# The length of a tick, as a share of the panel's height.
_TICK_LENGTH = 0.02
# A band is cut off if it rises above the data and the curves by this many times their range.
_RUNAWAY_RANGES = 2


class Window(NamedTuple):
    """The part of a panel's vertical axis in which points are drawn."""

    low: float
    high: float

    @classmethod
    def around(
        cls, bands: tuple[float, float], points: Array, noise: Array | None
    ) -> "Window | None":
        """Return a window for the partial residuals, or None if all of them are near enough.

        `bands` has the lowest and highest heights of the curves' bands, and `points` the heights of
        the partial residuals. `noise` has the residuals themselves if the noise is additive, and is
        None on a scale such as the log or logit.
        """
        bottom, top = bands
        if noise is None:
            reach = max(_LINK_REACH, (top - bottom) / _LINK_HEIGHT_DIVISOR)
        else:
            interquartile_range = np.ptp(np.quantile(noise, [0.25, 0.75]))
            reach = max(_NOISE_REACH * interquartile_range, (top - bottom) / _NOISE_HEIGHT_DIVISOR)
        near = points[(bottom - reach <= points) & (points <= top + reach)]
        if len(near) == len(points):
            return None
        return cls(low=near.min(initial=bottom), high=near.max(initial=top))

    def holds(self, points: Array) -> Array:
        return (self.low <= points) & (points <= self.high)

    def draw(self, ax: Axes, x: Array, points: Array) -> None:
        """Set the axis, put a tick on its edge for each point beyond it, and count those."""
        margin = _MARGIN * (self.high - self.low)
        ax.set_ylim(self.low - margin, self.high + 2 * margin)
        above = x[points > self.high]
        below = x[points < self.low]
        counts = []
        if len(above):
            _edge_ticks(ax, above, foot=1 - _TICK_LENGTH)
            counts.append(f"{plural(len(above), 'point')} above")
        if len(below):
            _edge_ticks(ax, below, foot=0.0)
            counts.append(f"{plural(len(below), 'point')} below")
        if counts:
            corner_note(ax, f"off scale: {', '.join(counts)}", height=0.97, align="top")


def _edge_ticks(ax: Axes, x: Array, foot: float) -> None:
    """Draw a tick at each `x`, which rises from a share `foot` of the panel's height."""
    stride = 1 + len(x) // _MOST_TICKS
    ax.vlines(
        np.sort(x)[::stride],
        ymin=foot,
        ymax=foot + _TICK_LENGTH,
        colors=GREY,
        transform=ax.get_xaxis_transform(),
        linewidth=0.6,
        alpha=0.6,
    )


def cap(ax: Axes, lowest: float, highest: float, band_top: float) -> None:
    """Cut off a band that runs far above the data and the curves, and say so.

    `lowest` and `highest` are the heights that must stay in sight, and `band_top` is the highest
    that any band reaches.
    """
    spread = highest - lowest
    limit = highest + _RUNAWAY_RANGES * spread
    if lowest < limit < band_top:
        ax.set_ylim(lowest - 0.05 * spread, highest + 0.5 * spread)
        corner_note(ax, "bands are cut off", height=0.99, align="top")
