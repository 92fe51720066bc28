"""Figures 5 and 6: fits to simulated data."""

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure

import pcgam

COLOURS = {"g": "#E69F00", "U": "#56B4E9", "c": "#009E73"}  # by a prior's first letter


def box_plots(errors: pd.DataFrame) -> Figure:
    """Figure 5: log MSE at n = 20 and K = 20, with high and low noise."""
    figure, axes = plt.subplots(2, 2, sharex=True, sharey="row", figsize=(8, 6))
    for row, tau_eps in zip(axes, (0.25, 5), strict=True):
        for ax, f in zip(row, ("sin", "cos"), strict=True):
            panel = errors.query(f"n == 20 and k == 20 and f == {f!r}").xs(
                tau_eps, level="noise_precision"
            )
            drawn = ax.boxplot(
                panel.to_numpy(),
                positions=range(panel.shape[1]),
                patch_artist=True,
                manage_ticks=False,
                medianprops={"color": "black"},
                flierprops={"marker": ".", "markersize": 2, "markeredgecolor": "grey"},
            )
            for box, prior in zip(drawn["boxes"], panel.columns, strict=True):
                box.set_facecolor(COLOURS[prior[0]])
            names = [name.replace("gamma", "G") for name in panel.columns]
            ax.set_xticks(range(len(names)), names, rotation=60, ha="right", rotation_mode="anchor")
            ax.set_title(rf"{f}(x), $\tau_\epsilon$ = {tau_eps:g}")
        row[0].set_ylabel("log MSE")
    figure.suptitle(f"{len(panel):,} simulated data sets in each panel; n = 20, K = 20")
    return figure


def river() -> Figure:
    """Figure 6: the paper's model and priors, on the simulated river."""
    fit = pcgam.gam(
        "log(no3) ~ season + s(stream, by=season, k=30, U=8, alpha=0.01)",
        pcgam.datasets.load("river"),
        coef_prior=pcgam.normal(0, 100),
        seed=1,
    )
    figure = fit.plot(residuals=True)
    figure.suptitle("Nitrate along a simulated river")
    return figure
