"""Draw a prior on degrees of freedom, curves from it, the posterior beside it, and sensitivity."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pcgam.linalg import Array
from pcgam.plots import marks
from pcgam.plots.canvas import (
    BLUE,
    GREY,
    VERMILION,
    Panel,
    draw_panels,
    label_axis,
    legend_entry,
    literal,
    on_instants,
    title,
)
from pcgam.plots.terms import effect_label
from pcgam.priors.edf import EdfPrior
from pcgam.record.fitted import Fitted
from pcgam.results.labels import find_term
from pcgam.results.posterior import flat


def plot_prior(pairs: Sequence[tuple[EdfPrior, xr.Dataset]], ax: Any) -> Figure:
    """Draw each prior's density and, if its smooth is a curve, some draws."""
    panels = []
    for prior, draws in pairs:
        panels.append(Panel(functools.partial(_density, prior, None)))
        x = draws[draws["curve"].dims[1]]
        if draws["curve"].ndim == 2 and x.attrs["kind"] != "factor":
            panels.append(Panel(functools.partial(_curves, on_instants(draws))))
    return draw_panels(panels, ax, 2 if len(panels) == 2 * len(pairs) else None)


def plot_edf(fitted: Fitted, positions: Sequence[int], ax: Any) -> Figure:
    """Draw the posterior of some smooths' degrees of freedom over their priors."""
    panels = []
    for position in positions:
        chosen, edf = fitted.priors[position], flat(fitted, "edf")[:, position]
        sigma = None
        if not chosen.hyperprior.relative:
            # The noise sd at which the median precision gives the median degrees of freedom.
            tau = np.median(flat(fitted, "tau")[:, position])
            log_scale = np.clip(chosen.smooth.spectrum.log_scale(np.median(edf)), -100, 100)
            sigma = float(np.exp(-log_scale) / np.sqrt(tau))
        panels.append(Panel(functools.partial(_density, EdfPrior(chosen, sigma), edf)))
    return draw_panels(panels, ax)


def _density(prior: EdfPrior, posterior: Array | None, ax: Axes) -> None:
    low, high = prior.support()
    title(ax, prior.label)
    ax.set(xlabel="degrees of freedom, d", ylabel="density")
    if low == prior.U:
        ax.axvline(low, color=BLUE, label="all at the base model")
        ax.set(xlim=(low - 0.02 * (high - low), high), yticks=[])
        ax.legend(frameon=False, fontsize="small")
        return
    reach = np.nanmax([prior.isf(0.005), prior.U, low if posterior is None else posterior.max()])
    high = min(high, low + 1.15 * (reach - low))
    d = np.linspace(low, high, 302)[1:-1]
    density = prior.pdf(d)
    colour = BLUE if posterior is None else GREY
    label = f"prior: {prior.statement}"
    # A vague Gamma prior has nearly all its mass in a spike too thin to see.
    if (unseen := prior.sf(d[-1])) > 0.05:
        label += f"\n({unseen:.0%} of it above {d[-1]:.3g})"
    ax.plot(d, density, color=colour, label=label)
    # The density can be infinite at either end, so the scale follows its middle.
    top = 1.5 * density[10:-10].max()
    if posterior is not None:
        heights = ax.hist(posterior, 40, density=True, color=BLUE, alpha=0.5, label="posterior")[0]
        top = max(top, 1.4 * np.max(heights))
    if not np.isnan(prior.U):
        ax.fill_between(d, density, where=d >= prior.U, color=VERMILION, alpha=0.5, linewidth=0)
        ax.axvline(
            prior.U,
            ymax=0.72,
            color=VERMILION,
            linestyle="--",
            linewidth=1,
            label=f"U = {prior.U:g}",
        )
    ax.set(xlim=(low - 0.02 * (high - low), high), ylim=(0, top or None))
    ax.legend(frameon=False, fontsize="small", loc="upper right")


def _curves(draws: xr.Dataset, ax: Axes) -> None:
    x = draws[draws["curve"].dims[1]]
    ax.plot(x.values, draws["curve"].values.T, color=BLUE, linewidth=0.8, alpha=0.6)
    label_axis(ax, x)
    ax.set_ylabel(
        "departure from base model"
        + ("\n(in noise sds)" if draws.attrs["units"] == "noise sds" else "")
    )
    title(ax, f"{draws.sizes['draw']} curves from the prior")


def plot_sensitivity(fitted: Fitted, table: xr.Dataset, ax: Any) -> Figure:
    """Draw the curves under each U, and then degrees of freedom against U."""
    design = fitted.inputs.design
    term = design.terms[find_term(design, table.attrs["term"]).term]
    curves = on_instants(table)[["estimate", "lower", "upper"]]
    others = [dim for dim in curves["estimate"].dims if dim != "U"]
    panels = []
    if len(term.arguments) == 1 and not term.arguments[0].is_factor:
        parts = (
            [curves.isel({others[0]: i}) for i in range(curves.sizes[others[0]])]
            if len(others) > 1
            else [curves]
        )
        labels = table["smooth"].values
        if term.shared and len(others) > 1:
            parts, labels = parts[: marks.FEW_CURVES], table[others[0]].values[: marks.FEW_CURVES]
        for number, (part, label) in enumerate(zip(parts, labels, strict=True)):
            draw = functools.partial(
                _curves_by_bound, part, label, effect_label(fitted, term), not number
            )
            panels.append(Panel(draw, "curves"))
    return draw_panels([*panels, Panel(functools.partial(_edf_by_bound, table, term.label))], ax)


def _curves_by_bound(table: xr.Dataset, heading: str, label: str, legend: bool, ax: Axes) -> None:
    shades = colormaps["viridis"](np.linspace(0.85, 0, table.sizes["U"]))
    for number, bound in enumerate(table["U"].values):
        marks.curve(
            ax, table.isel(U=number), shades[number], False, label=f"U = {bound:g}", linewidth=1.3
        )
    ax.set_ylabel(literal(label, 30))
    title(ax, heading)
    if legend:
        ax.legend(frameon=False, fontsize="small")


def _edf_by_bound(table: xr.Dataset, term_label: str, ax: Axes) -> None:
    bounds, count = table["U"].values, table.sizes["smooth"]
    ax.plot(bounds, bounds, color="0.7", linestyle=":", label="d = U")
    for number, label in enumerate(table["smooth"].values):
        one, colour = table.isel(smooth=number), marks.level_colour(number)
        x = bounds + (number - (count - 1) / 2) * 0.04 * np.ptp(bounds) / count
        ax.vlines(x, one["edf_lower"].values, one["edf_upper"].values, color=colour, linewidth=1)
        name = label.removeprefix(term_label).strip("[]") or label
        ax.plot(
            x,
            one["edf"].values,
            color=colour,
            marker="osD^v"[number % 5],
            markersize=3.5,
            linewidth=1,
            label=legend_entry(name),
        )
    ax.set(xlabel="U", ylabel="degrees of freedom, d")
    if count <= 10:
        ax.legend(frameon=False, fontsize="small")
