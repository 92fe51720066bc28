"""Draw residuals, the posterior predictive check, and traces."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import special, stats

from pcgam.errors import FormulaError, suggestion
from pcgam.linalg import Array
from pcgam.plots import marks
from pcgam.plots.canvas import BLUE, GREY, Panel, draw_panels, literal, title, zero_line
from pcgam.plots.terms import link_label
from pcgam.record.fitted import Fitted
from pcgam.results.checks.convergence import Convergence, monitored


def plot_diagnostics(
    fitted: Fitted, residuals: xr.Dataset, check: xr.Dataset, lags: xr.Dataset | None, ax: Any
) -> Figure:
    """Draw the checks side by side."""
    name = "randomised " * fitted.inputs.family.support.whole + "quantile residual"
    if fitted.inputs.dependence.ordered_by:
        name = fitted.inputs.dependence.residual_name
    response = (
        "successes"
        if fitted.inputs.observations.trials is not None
        else fitted.inputs.response.name
    )

    def against_fit(ax: Axes) -> None:
        marks.points(
            ax,
            residuals["link"].values,
            residuals["quantile"].values,
            kinds=residuals["censoring"].values if "censoring" in residuals.coords else None,
        )
        zero_line(ax)
        ax.locator_params(axis="x", nbins=5)
        ax.set(xlabel=literal(f"fitted {link_label(fitted)}"), ylabel=name)
        title(ax, "Residuals against fitted")

    qq = functools.partial(_qq, residuals["quantile"].values, name)
    panels = [Panel(qq), Panel(against_fit), Panel(functools.partial(_histograms, check, response))]
    if lags is not None:
        panels.append(Panel(functools.partial(_autocorrelation, lags, name.split()[-1])))
    return draw_panels(panels, ax)


def _autocorrelation(table: xr.Dataset, name: str, ax: Axes) -> None:
    lags, edges = table["lag"].values, np.arange(table.sizes["lag"] + 1) + 0.5
    ax.stairs(
        table["upper"].values,
        edges,
        baseline=table["lower"].values,
        fill=True,
        color=BLUE,
        alpha=0.22,
    )
    ax.vlines(lags, 0, table["estimate"].values, color=GREY, linewidth=1)
    ax.plot(lags, table["estimate"].values, "o", color="black", markersize=3)
    zero_line(ax)
    reach = 1.6 * table["upper"].max().item()
    ax.set_ylim(
        min(-reach, 1.1 * table["estimate"].min().item()),
        max(reach, 1.1 * table["estimate"].max().item()),
    )
    ax.locator_params(axis="x", integer=True)
    ax.set(xlabel=literal(f"lag along {table.attrs['along']}"), ylabel="correlation")
    title(ax, f"Autocorrelation of {name}s")


def _qq(residuals: Array, name: str, ax: Axes) -> None:
    count = len(residuals)
    # Every point in the tails, and evenly spaced ones in the middle, where they would overlap.
    ranks = (
        np.arange(count)
        if count <= 2000
        else np.unique(
            (count * special.ndtr(np.linspace(-6, 6, 2000))).astype(int).clip(0, count - 1)
        )
    )
    expected = special.ndtri((ranks + 0.5) / count)
    lower, upper = special.ndtri(stats.beta.ppf([[0.025], [0.975]], ranks + 1, count - ranks))
    ax.fill_between(expected, lower, upper, color=BLUE, alpha=0.22, linewidth=0)
    ax.plot(expected, expected, color=BLUE, linewidth=1)
    ax.scatter(expected, np.sort(residuals)[ranks], s=8, color=GREY, linewidths=0, zorder=3)
    ax.set(xlabel="normal quantile", ylabel=name)
    title(ax, "QQ plot")


def _histograms(check: xr.Dataset, response: str, ax: Axes) -> None:
    edges = np.append(check["start"].values, check["stop"].values[-1])
    label = f"{100 * check.attrs['prob']:g}% of simulations"
    ax.stairs(
        check["upper"].values,
        edges,
        baseline=check["lower"].values,
        fill=True,
        color=BLUE,
        alpha=0.3,
        label=label,
    )
    # With many rows the band is thinner than a line.
    ax.stairs(check["estimate"].values, edges, baseline=None, color=BLUE, linewidth=0.8)
    # A bin whose rows are mostly censored shows the model as much as the data.
    guessed = (check.get("censored", 0) > check["observed"] / 2).values
    for bins, fill, name in (
        (~guessed, "black", "observed"),
        (guessed, "white", "mostly censored"),
    ):
        if bins.any():
            x, y = check["bin"].values[bins], check["observed"].values[bins]
            ax.plot(x, y, "o", color="black", markerfacecolor=fill, markersize=3.5, label=name)
    if np.ptp(np.diff(edges)) > 2 * np.diff(edges).min() and edges[-1] > 30 * edges[0]:
        ax.set_xscale("symlog", linthresh=2)
        ax.xaxis.set_major_formatter("{x:g}")
    elif np.array_equal(np.diff(edges), np.ones(len(edges) - 1)):
        ax.locator_params(axis="x", integer=True)
    ax.set(
        xlabel=literal(response),
        ylabel="rows",
        ylim=(0, (1.3 + 0.15 * guessed.any()) * max(check["upper"].max(), check["observed"].max())),
    )
    ax.legend(frameon=False, fontsize="small", loc="upper right")
    title(ax, "Posterior predictive check")


def plot_trace(
    fitted: Fitted, convergence: Convergence, names: Sequence[str] | None, ax: Any
) -> Figure:
    """Draw the path of each chain."""
    quantities = monitored(fitted)
    if names is None:
        varying = np.flatnonzero([np.ptp(values) > 0 for values in quantities.values()])
        shown = sorted(varying[np.argsort(convergence.ess[varying])[:12]])
    else:
        shown = []
        for name in names:
            found = [
                i for i, known in enumerate(quantities) if name in (known, known.partition("[")[0])
            ]
            if not found:
                raise FormulaError(
                    f"The fit has no quantity {name!r}. {suggestion(name, quantities)}"
                )
            shown += found

    def trace(position: int, ax: Axes) -> None:
        name = convergence.names[position]
        for chain, values in enumerate(quantities[name]):
            ax.plot(values, color=marks.level_colour(chain), linewidth=0.4, alpha=0.7)
        ax.set_xlabel(
            f"draw (ESS {convergence.ess[position]:.0f}, R-hat {convergence.rhat[position]:.2f})"
        )
        title(ax, name)

    return draw_panels(
        [Panel(functools.partial(trace, i)) for i in shown], ax, min(len(shown), 3), (3.9, 2.1)
    )
