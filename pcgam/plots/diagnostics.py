"""Draw residuals, their autocorrelation, and the posterior predictive check."""

import functools
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import special, stats

from pcgam.linalg import Array
from pcgam.plots import marks
from pcgam.plots.canvas import BAND_ALPHA, BLUE, GREY, Panel, draw_panels, literal, title, zero_line
from pcgam.plots.link_labels import link_label
from pcgam.record.fitted import Fitted
from pcgam.results.prediction.categories import CATEGORY

# A QQ plot of more residuals is thinned to at most this many.
_MOST_QQ_POINTS = 2000
# The points of a thinned QQ plot are spread between plus and minus this normal quantile.
_QQ_REACH = 6
# Bins are uneven if their widths differ by more than this many times the narrowest.
_UNEVEN_WIDTHS = 2
# Uneven bins get a log axis if the last edge is more than this many times the first.
_WIDE_RANGE = 30
# The labels of categories are slanted if they have more characters than this in all.
_MOST_LABEL_CHARACTERS = 28


def plot_diagnostics(
    fitted: Fitted, residuals: xr.Dataset, check: xr.Dataset, lags: xr.Dataset | None, ax: Any
) -> Figure:
    """Draw the checks side by side.

    `check` is the table of the posterior predictive check, and `lags` that of the residuals'
    autocorrelation, if there is one.
    """
    inputs = fitted.inputs
    noun = inputs.dependence.residual_name
    # Under serial noise, they are innovations: what the rows before do not predict.
    if inputs.dependence.ordered_by:
        label = noun
    elif inputs.family.support.whole:
        label = f"randomised quantile {noun}"
    else:
        label = f"quantile {noun}"
    response = inputs.response.name if inputs.observations.trials is None else "successes"

    draw_check = _draw_category_shares if inputs.family.support.graded else _draw_predictive_check
    panels = [
        Panel(draw=functools.partial(_draw_qq, residuals["quantile"].values, label)),
        Panel(draw=functools.partial(_draw_against_fit, residuals, link_label(fitted), label)),
        Panel(draw=functools.partial(draw_check, check, response)),
    ]
    if lags is not None:
        panels.append(Panel(draw=functools.partial(_draw_autocorrelation, lags, noun)))
    return draw_panels(panels, ax)


def _draw_qq(residuals: Array, label: str, ax: Axes) -> None:
    count = len(residuals)
    ranks = _qq_ranks(count)
    expected = special.ndtri((ranks + 0.5) / count)
    # Of n uniform values, that of rank r (from 0) is Beta(r + 1, n - r), which gives a 95% band.
    uniform_band = stats.beta.ppf([[0.025], [0.975]], ranks + 1, count - ranks)  # (2, ranks)
    lower, upper = special.ndtri(uniform_band)
    ax.fill_between(expected, lower, upper, color=BLUE, alpha=BAND_ALPHA, linewidth=0)
    ax.plot(expected, expected, color=BLUE, linewidth=1)
    ax.scatter(expected, np.sort(residuals)[ranks], s=8, color=GREY, linewidths=0, zorder=3)
    ax.set(xlabel="normal quantile", ylabel=label)
    title(ax, "QQ plot")


def _qq_ranks(count: int) -> Array:
    """Pick every point in the tails, and evenly spaced ones in the middle, where they would overlap."""
    if count <= _MOST_QQ_POINTS:
        return np.arange(count)
    shares = special.ndtr(np.linspace(-_QQ_REACH, _QQ_REACH, _MOST_QQ_POINTS))
    ranks = (count * shares).astype(int)
    return np.unique(ranks.clip(0, count - 1))


def _draw_against_fit(residuals: xr.Dataset, link: str, label: str, ax: Axes) -> None:
    kinds = residuals["censoring"].values if "censoring" in residuals.coords else None
    marks.points(ax, residuals["link"].values, residuals["quantile"].values, kinds=kinds)
    zero_line(ax)
    ax.locator_params(axis="x", nbins=5)
    ax.set(xlabel=literal(f"fitted {link}"), ylabel=label)
    title(ax, "Residuals against fitted")


def _draw_predictive_check(check: xr.Dataset, response: str, ax: Axes) -> None:
    """Draw the observed count in each bin, over the band of the simulated counts."""
    edges = np.append(check["start"].values, check["stop"].values[-1])
    ax.stairs(
        check["upper"].values,
        edges,
        baseline=check["lower"].values,
        fill=True,
        color=BLUE,
        alpha=0.3,
        label=f"{100 * check.attrs['prob']:g}% of simulations",
    )
    # With many rows the band is thinner than a line.
    ax.stairs(check["estimate"].values, edges, baseline=None, color=BLUE, linewidth=0.8)
    # A bin whose rows are mostly censored shows the model as much as the data.
    n_censored = check.get("censored", 0)
    mostly_censored = (n_censored > check["observed"] / 2).values
    _draw_observed(ax, check, ~mostly_censored, fill="black", label="observed")
    _draw_observed(ax, check, mostly_censored, fill="white", label="mostly censored")
    _suit_axis_to_bins(ax, edges)

    # The legend needs room above the counts, and more if it has a third entry.
    headroom = 1.3
    if mostly_censored.any():
        headroom += 0.15
    highest = max(check["upper"].max(), check["observed"].max())
    ax.set(xlabel=literal(response), ylabel="rows", ylim=(0, headroom * highest))
    ax.legend(frameon=False, fontsize="small", loc="upper right")
    title(ax, "Posterior predictive check")


def _draw_category_shares(check: xr.Dataset, response: str, ax: Axes) -> None:
    """Draw each category's share of the rows, over the band of its simulated shares."""
    labels = [literal(str(label)) for label in check[CATEGORY].values]
    places = np.arange(len(labels))
    lower = check["lower"].values
    upper = check["upper"].values
    band = f"{100 * check.attrs['prob']:g}% of simulations"
    ax.bar(places, upper - lower, bottom=lower, color=BLUE, alpha=0.3, label=band)
    ax.hlines(check["estimate"].values, places - 0.4, places + 0.4, color=BLUE, linewidth=0.8)
    ax.plot(places, check["observed"].values, "o", color="black", markersize=3.5, label="observed")
    are_crowded = sum(len(label) for label in labels) > _MOST_LABEL_CHARACTERS
    ax.set_xticks(
        places, labels, rotation=45 * are_crowded, ha="right" if are_crowded else "center"
    )
    highest = max(upper.max(), check["observed"].values.max())
    ax.set(xlabel=literal(response), ylabel="share of rows", ylim=(0, 1.3 * highest))
    ax.legend(frameon=False, fontsize="small", loc="upper right")
    title(ax, "Posterior predictive check")


def _draw_observed(ax: Axes, check: xr.Dataset, bins: Array, fill: str, label: str) -> None:
    """Mark the observed count in some of the bins."""
    if bins.any():
        x = check["bin"].values[bins]
        y = check["observed"].values[bins]
        ax.plot(x, y, "o", color="black", markerfacecolor=fill, markersize=3.5, label=label)


def _suit_axis_to_bins(ax: Axes, edges: Array) -> None:
    """Give a log axis to bins that widen over a wide range, and whole ticks to bins of one count."""
    widths = np.diff(edges)
    are_uneven = np.ptp(widths) > _UNEVEN_WIDTHS * widths.min()
    if are_uneven and edges[-1] > _WIDE_RANGE * edges[0]:
        ax.set_xscale("symlog", linthresh=2)
        ax.xaxis.set_major_formatter("{x:g}")
    elif np.all(widths == 1):
        ax.locator_params(axis="x", integer=True)


def _draw_autocorrelation(table: xr.Dataset, noun: str, ax: Axes) -> None:
    """Draw the correlation at each lag over its band. `noun` is what the residuals are called."""
    lags = table["lag"].values
    edges = np.arange(len(lags) + 1) + 0.5
    estimate = table["estimate"]
    ax.stairs(
        table["upper"].values,
        edges,
        baseline=table["lower"].values,
        fill=True,
        color=BLUE,
        alpha=BAND_ALPHA,
    )
    ax.vlines(lags, ymin=0, ymax=estimate.values, color=GREY, linewidth=1)
    ax.plot(lags, estimate.values, "o", color="black", markersize=3)
    zero_line(ax)
    # The axis has a margin around the band, and grows to hold any estimate beyond that.
    reach = 1.6 * table["upper"].max().item()
    bottom = min(-reach, 1.1 * estimate.min().item())
    top = max(reach, 1.1 * estimate.max().item())
    ax.set_ylim(bottom, top)
    ax.locator_params(axis="x", integer=True)
    ax.set(xlabel=literal(f"lag along {table.attrs['along']}"), ylabel="correlation")
    title(ax, f"Autocorrelation of {noun}s")
