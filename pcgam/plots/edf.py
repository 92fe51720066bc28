"""Draw a prior on degrees of freedom, curves from it, and the posterior beside it."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pcgam.linalg import Array
from pcgam.plots.canvas import (
    BLUE,
    GREY,
    VERMILION,
    Panel,
    draw_panels,
    label_axis,
    on_instants,
    title,
)
from pcgam.priors.edf import EdfPrior
from pcgam.record.fitted import Fitted
from pcgam.results.posterior import flat

# A log scale is kept within plus or minus this, so that the noise sd from it is finite and positive.
_LARGEST_LOG_SCALE = 100
# The axis covers all of the prior but this upper tail.
_UNDRAWN_TAIL = 0.005
# The axis is this many times as long as what it has to cover.
_AXIS_STRETCH = 1.15
# The room to the left of the base model, as a share of the axis.
_LEFT_MARGIN = 0.02
# The points at which a density is drawn.
_DENSITY_POINTS = 300
# A density can be infinite at either end, so this many points there do not count for the scale.
_END_POINTS = 10
# The legend says so if more than this share of the prior lies beyond the axis. A vague Gamma prior
# has nearly all its mass in a spike too thin to see.
_MOST_UNSEEN = 0.05
# The bins of the posterior's histogram.
_HISTOGRAM_BINS = 40


def plot_prior(pairs: Sequence[tuple[EdfPrior, xr.Dataset]], ax: Any) -> Figure:
    """Draw each prior's density and, if its smooth is a curve, some draws."""
    panels = []
    for prior, draws in pairs:
        panels.append(Panel(draw=functools.partial(_draw_density, prior, None)))
        dims = draws["curve"].dims  # "draw", then the term's arguments
        is_curve = len(dims) == 2 and draws[dims[1]].attrs["kind"] != "factor"
        if is_curve:
            panels.append(Panel(draw=functools.partial(_draw_curves, prior, on_instants(draws))))
    all_are_curves = len(panels) == 2 * len(pairs)
    return draw_panels(panels, ax, columns=2 if all_are_curves else None)


def plot_edf(fitted: Fitted, positions: Sequence[int], ax: Any) -> Figure:
    """Draw the posterior of some smooths' degrees of freedom over their priors."""
    panels = []
    for position in positions:
        chosen = fitted.priors[position]
        # A relative hyperprior is on the scale, which alone fixes the degrees of freedom. Any other
        # is on the sd, and needs a noise sd too.
        sigma = None if chosen.hyperprior.relative else _typical_noise_sd(fitted, position)
        posterior = flat(fitted, "edf")[:, position]
        draw = functools.partial(_draw_density, EdfPrior(chosen, sigma), posterior)
        panels.append(Panel(draw=draw))
    return draw_panels(panels, ax)


def _typical_noise_sd(fitted: Fitted, position: int) -> float:
    """Return the noise sd at which a smooth's median precision gives its median degrees of freedom."""
    tau = np.median(flat(fitted, "tau")[:, position])
    edf = np.median(flat(fitted, "edf")[:, position])
    log_scale = fitted.priors[position].smooth.spectrum.log_scale(edf)
    log_scale = np.clip(log_scale, -_LARGEST_LOG_SCALE, _LARGEST_LOG_SCALE)
    # scale = 1 / (sigma sqrt(tau))
    return float(np.exp(-log_scale) / np.sqrt(tau))


def _draw_density(prior: EdfPrior, posterior: Array | None, ax: Axes) -> None:
    """Draw the prior's density and, if there are draws of the posterior, their histogram."""
    low, high = prior.support()
    title(ax, prior.label)
    ax.set(xlabel="degrees of freedom, d", ylabel="density")
    # With U at the base model the smooth is pinned, and has no density to draw.
    if low == prior.U:
        ax.axvline(low, color=BLUE, label="all at the base model")
        ax.set(xlim=_with_left_margin(low, high), yticks=[])
        ax.legend(frameon=False, fontsize="small")
        return

    highest_draw = low if posterior is None else posterior.max()
    to_cover = np.nanmax([prior.isf(_UNDRAWN_TAIL), prior.U, highest_draw])
    high = min(high, low + _AXIS_STRETCH * (to_cover - low))
    edf = np.linspace(low, high, _DENSITY_POINTS + 2)[1:-1]  # without the two ends
    density = prior.pdf(edf)
    colour = BLUE if posterior is None else GREY
    ax.plot(edf, density, color=colour, label=_prior_legend(prior, last_drawn=edf[-1]))

    top = 1.5 * density[_END_POINTS:-_END_POINTS].max()
    if posterior is not None:
        heights, _, _ = ax.hist(
            posterior, _HISTOGRAM_BINS, density=True, color=BLUE, alpha=0.5, label="posterior"
        )
        top = max(top, 1.4 * np.max(heights))
    if not np.isnan(prior.U):
        _mark_bound(ax, prior.U, edf, density)
    if top == 0:
        top = None  # which leaves it to Matplotlib
    ax.set(xlim=_with_left_margin(low, high), ylim=(0, top))
    ax.legend(frameon=False, fontsize="small", loc="upper right")


def _with_left_margin(low: float, high: float) -> tuple[float, float]:
    return low - _LEFT_MARGIN * (high - low), high


def _prior_legend(prior: EdfPrior, last_drawn: float) -> str:
    """State the prior, and how much of it is out of sight if that is much."""
    label = f"prior: {prior.statement}"
    unseen = prior.sf(last_drawn)
    if unseen > _MOST_UNSEEN:
        label += f"\n({unseen:.0%} of it above {last_drawn:.3g})"
    return label


def _mark_bound(ax: Axes, U: float, edf: Array, density: Array) -> None:
    """Draw a line at `U`, and shade the prior's tail beyond it."""
    ax.fill_between(edf, density, where=edf >= U, color=VERMILION, alpha=0.5, linewidth=0)
    ax.axvline(U, ymax=0.72, color=VERMILION, linestyle="--", linewidth=1, label=f"U = {U:g}")


def _draw_curves(prior: EdfPrior, draws: xr.Dataset, ax: Axes) -> None:
    x = draws[draws["curve"].dims[1]]
    ax.plot(x.values, draws["curve"].values.T, color=BLUE, linewidth=0.8, alpha=0.6)
    label_axis(ax, x)
    label = "departure from base model"
    if prior.sigma is None:
        label += "\n(in noise sds)"
    ax.set_ylabel(label)
    title(ax, f"{draws.sizes['draw']} curves from the prior")
