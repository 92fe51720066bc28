"""Labels at the right ends of some curves, which move apart where the ends are close."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.text import Annotation
from scipy import optimize

from pcgam.plots.canvas import POINTS_PER_INCH

# In points: the gap from a curve to its label.
_INDENT = 3
# From one label to the next, as a multiple of the font size.
_LINE_SPACING = 1.15


def label_ends(
    ax: Axes, x: Any, heights: Sequence[float], texts: Sequence[str], colour: str
) -> None:
    """Write each text to the right of `x`, as near its height as the others allow."""
    for number, (height, text) in enumerate(zip(heights, texts, strict=True)):
        label = _EndLabel(
            text,
            (x, height),
            xytext=(_INDENT, 0),
            textcoords="offset points",
            color=colour,
            fontsize="x-small",
            verticalalignment="center",
        )
        label.heights = heights
        label.number = number
        ax.add_artist(label)
        label.set_clip_on(False)


class _EndLabel(Annotation):
    """The label of one curve: that at position `number` among the `heights` of all.

    Its offset is worked out as it is drawn, since only then are the panel's size and limits known.
    """

    heights: Sequence[float]
    number: int

    def update_positions(self, renderer: RendererBase) -> None:
        """Move the label clear of the others. Matplotlib calls this whenever it draws one."""
        assert self.axes is not None
        dpi = self.axes.figure.dpi
        font_size = float(self.get_fontsize())
        # All heights from here on are in points.
        pixels = self.axes.transData.transform([(0, height) for height in self.heights])[:, 1]
        wanted = pixels * POINTS_PER_INCH / dpi
        # The nearest places that are a line apart: an isotonic fit, once those lines are taken off.
        order = np.argsort(wanted, kind="stable")
        lines_below = _LINE_SPACING * font_size * np.arange(len(order))
        without_lines = optimize.isotonic_regression(wanted[order] - lines_below).x
        # Below the panel a label would run into the axis and its numbers.
        floor = self.axes.bbox.y0 * POINTS_PER_INCH / dpi + font_size / 2
        placed = np.empty(len(order))
        placed[order] = np.maximum(without_lines, floor) + lines_below
        self.xyann = (_INDENT, placed[self.number] - wanted[self.number])
        super().update_positions(renderer)
