"""Figures 1 to 4 and Table 1: what the priors say before there are any data."""

import itertools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.interpolate import BSpline

import pcgam

# Each (k, n) and its line. Dashes keep the lines that coincide visible.
DESIGNS = {
    (20, 50): {"color": "#0072B2", "linestyle": "-"},
    (20, 100): {"color": "#56B4E9", "linestyle": "--"},
    (40, 50): {"color": "#D55E00", "linestyle": "-"},
    (40, 100): {"color": "#E69F00", "linestyle": "--"},
}
D_LABEL, TAU_LABEL = "degrees of freedom, d", r"log precision, $\log\,\tau_\beta$"


def edf_prior(k: int, n: int, prior: str = "U=5, alpha=0.01", sigma: float = 1) -> pcgam.EdfPrior:
    """Return the prior on d for n equally spaced points. The response plays no part in it."""
    data = {"x": np.linspace(0, 1, n), "y": np.arange(n) % 2}
    return pcgam.Model(f"y ~ s(x, k={k}, {prior})", data, sigma=sigma).edf_prior("x")


def scaling_issue() -> Figure:
    """Figure 1: one precision gives curves of very different sizes."""
    figure, axes = plt.subplots(2, 2, sharex=True, sharey="row", height_ratios=[4, 1])
    x = np.linspace(0, 1, 1000)
    for k, (above, below) in zip((50, 100), axes.T, strict=True):
        B = BSpline.design_matrix(x, np.arange(-3, k + 1) / (k - 3), 3).toarray()
        D = np.diff(np.eye(k), 2, axis=0)
        above.plot(x, np.linalg.norm(B @ np.linalg.pinv(D), axis=1), color="black")
        above.set_title(f"K = {k}")
        below.plot(x, B, linewidth=0.6)
        below.set_xlabel("x")
    axes[0, 0].set(ylabel=r"prior sd of f(x) at $\tau_\beta = 1$", ylim=(0, None))
    axes[1, 0].set_ylabel("basis")
    return figure


def mapping() -> Figure:
    """Figure 2: degrees of freedom against the precision."""
    figure, (left, right) = plt.subplots(1, 2)
    log_tau = np.linspace(-15, 15, 300)
    for (k, n), line in DESIGNS.items():
        left.plot(log_tau, edf_prior(k, n).edf(np.exp(log_tau)), label=f"K = {k}, n = {n}", **line)
    prior = edf_prior(20, 50)
    shades = plt.colormaps["viridis"](np.linspace(0, 0.85, 5))
    for tau_eps, shade in zip((0.01, 0.1, 1, 10, 100), shades, strict=True):
        d = prior.edf(np.exp(log_tau), sigma=tau_eps**-0.5)
        right.plot(log_tau, d, color=shade, label=rf"$\tau_\epsilon$ = {tau_eps:g}")
    for ax, title in ((left, r"$\tau_\epsilon$ = 1"), (right, "K = 20, n = 50")):
        ax.axhline(2, color="grey", linestyle=":")
        ax.set(title=title, xlabel=TAU_LABEL, ylabel=D_LABEL, ylim=(0, None))
        ax.legend()
    return figure


def invariance() -> Figure:
    """Figure 3: the PC prior with P(d > 5) = 0.01, on both scales."""
    figure, (left, right) = plt.subplots(1, 2)
    d, log_tau = np.linspace(2.005, 6.5, 300), np.linspace(0, 20, 300)
    for (k, n), line in DESIGNS.items():
        prior = edf_prior(k, n)
        left.plot(d, prior.pdf(d), label=f"K = {k}, n = {n}", **line)
        # d falls as the precision rises, so its upper tail is the precision's cdf.
        right.plot(log_tau, np.gradient(prior.sf(prior.edf(np.exp(log_tau))), log_tau), **line)
    left.axvline(2, color="grey", linestyle=":")
    left.plot(5, 0.03, "v", color="black", label="U = 5")
    left.set(xlabel=D_LABEL, ylabel="density", ylim=(0, 1.5))
    left.legend()
    right.set(xlabel=TAU_LABEL, ylabel="density", ylim=(0, None))
    return figure


def gamma_induced() -> Figure:
    """Figure 4: what two common Gamma priors say about d."""
    figure, (left, right) = plt.subplots(1, 2)
    for ax, stated, reach in ((left, "gamma(1, 0.0005)", 8), (right, "gamma(0.001, 0.001)", 40)):
        for (k, n), line in DESIGNS.items():
            d = np.linspace(2, min(k, reach), 400)[:-1]
            density = edf_prior(k, n, f"prior={stated}").pdf(d)
            ax.plot(d, density, label=f"K = {k}, n = {n}", **line)
        ax.axvline(2, color="grey", linestyle=":")
        ax.set(title=stated, xlabel=D_LABEL, ylabel="density", ylim=(0, None))
    right.set_ylim(0, 0.004)  # the density is unbounded at d = K
    left.legend()
    return figure


def table_1() -> pd.DataFrame:
    """Return the d that the scale-dependent prior exceeds with probability 0.01."""
    rows = []
    for k, n, tau_eps, c in itertools.product((20, 30), (20, 50), (0.25, 1, 5), (1.5, 2, 3)):
        prior = edf_prior(k, n, f"prior=scale_dependent({c}, alpha=0.01)", tau_eps**-0.5)
        rows.append((n, k, tau_eps, c, prior.isf(0.01)))
    return pd.DataFrame(rows, columns=["n", "k", "noise_precision", "c", "U"])
