"""Keep a few far points, or a runaway band, from flattening the curves; and say so on the plot."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from pcgam.errors import plural
from pcgam.linalg import Array
from pcgam.plots.canvas import GREY

# Points may lie this far beyond the bands: on a log or logit scale, which leaves room for the working
# residuals of an even chance; or else in interquartile ranges, which normal noise never reaches.
_LINK_REACH, _NOISE_REACH = 2.2, 6.0
_MARGIN, _MOST_TICKS = 0.07, 2000


class Window(NamedTuple):
    """The part of a panel's vertical axis in which points are drawn."""

    low: float
    high: float

    @classmethod
    def around(
        cls, bands: tuple[float, float], points: Array, noise: Array | None
    ) -> "Window | None":
        """Return a window for the partial residuals, or None if all of them are near enough.

        `noise` has the residuals themselves, unless the scale is that of a link.
        """
        bottom, top = bands
        if noise is None:
            reach = max(_LINK_REACH, (top - bottom) / 5)
        else:
            reach = max(_NOISE_REACH * np.ptp(np.quantile(noise, [0.25, 0.75])), (top - bottom) / 2)
        near = points[(bottom - reach <= points) & (points <= top + reach)]
        return (
            None
            if len(near) == len(points)
            else cls(near.min(initial=bottom), near.max(initial=top))
        )

    def holds(self, points: Array) -> Array:
        return (self.low <= points) & (points <= self.high)

    def draw(self, ax: Axes, x: Array, points: Array) -> None:
        """Set the axis, put a tick on its edge for each point beyond it, and count those."""
        margin, counts = _MARGIN * (self.high - self.low), []
        ax.set_ylim(self.low - margin, self.high + 2 * margin)
        for side, beyond, edge in (
            ("above", points > self.high, 0.98),
            ("below", points < self.low, 0.0),
        ):
            if count := int(beyond.sum()):
                shown = np.sort(x[beyond])[:: 1 + count // _MOST_TICKS]
                ax.vlines(
                    shown,
                    edge,
                    edge + 0.02,
                    GREY,
                    transform=ax.get_xaxis_transform(),
                    linewidth=0.6,
                    alpha=0.6,
                )
                counts.append(f"{plural(count, 'point')} {side}")
        if counts:
            note = f"off scale: {', '.join(counts)}"
            ax.text(0.99, 0.97, note, transform=ax.transAxes, ha="right", va="top", size="x-small")


def cap(ax: Axes, lowest: float, highest: float, band_top: float) -> None:
    """Cut off a band that runs far above the data and the curves, and say so."""
    spread = highest - lowest
    if band_top > highest + 2 * spread > lowest:
        ax.set_ylim(lowest - 0.05 * spread, highest + 0.5 * spread)
        note = "bands are cut off"
        ax.text(0.99, 0.99, note, transform=ax.transAxes, ha="right", va="top", size="x-small")
