"""Measure how honest a trend's interval is when the noise has several parts. All data are simulated.

Each data set has a straight trend. It is fitted with ``s(t)`` and the matching noise, and again without
the latent term.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import signal

import pcgam

# Each trend rises by this much, on the link scale, from the first time to the last.
CHANGE = 0.5


class Case(NamedTuple):
    """A way to simulate a table, the model that is true of it, and that without the latent term."""

    simulate: Callable[[np.random.Generator], pd.DataFrame]
    true_formula: str
    short_formulas: list[str]
    cure: str
    family: str = "gaussian"


def ar1(rng: np.random.Generator, length: int, rho: float, count: int = 1) -> np.ndarray:
    """Return some stationary series with sd 1, laid end to end."""
    shocks = rng.normal(size=(count, length))
    shocks[:, 1:] *= np.sqrt(1 - rho**2)
    return signal.lfilter([1], [1, -rho], shocks).ravel()


def stations(rng: np.random.Generator) -> pd.DataFrame:
    """Eight stations for 120 months, with half of the noise regional."""
    t = np.tile(np.arange(120), 8)
    y = CHANGE * t / 119 + ar1(rng, 120, 0.5, count=8) + ar1(rng, 120, 0.5)[t]
    return pd.DataFrame({"t": t, "station": np.repeat(list("abcdefgh"), 120), "y": y})


def measurement_error(rng: np.random.Generator) -> pd.DataFrame:
    """500 times, with slow noise and as much independent noise."""
    t = np.arange(500)
    return pd.DataFrame(
        {"t": t, "y": CHANGE * t / 499 + ar1(rng, 500, 0.95) + rng.normal(size=500)}
    )


def counts(rng: np.random.Generator) -> pd.DataFrame:
    """200 counts near 10, with a latent sd of 0.4."""
    t = np.arange(200)
    link = np.log(10) + CHANGE * (t / 199 - 0.5) + 0.4 * ar1(rng, 200, 0.7)
    return pd.DataFrame({"t": t, "y": rng.poisson(np.exp(link))})


CASES = {
    "stations": Case(
        simulate=stations,
        true_formula="y ~ station + s(t) + ar1(t, by=station) + ar1(t, latent=TRUE)",
        short_formulas=["y ~ station + s(t) + ar1(t, by=station)", "y ~ station + s(t)"],
        cure="ar1(t, by=station) + ar1(t, latent=TRUE)",
    ),
    "measurement-error": Case(
        simulate=measurement_error,
        true_formula="y ~ s(t) + ar1(t, latent=TRUE)",
        short_formulas=["y ~ s(t) + ar1(t)", "y ~ s(t)"],
        cure="s(t) + ar1(t, latent=TRUE)",
    ),
    "counts": Case(
        simulate=counts,
        true_formula="y ~ s(t) + ar1(t)",
        short_formulas=["y ~ s(t)"],
        cure="s(t) + ar1(t)",
        family="poisson",
    ),
}


def judge(case: Case, formula: str, data: pd.DataFrame, draws: int, seed: int) -> dict[str, bool]:
    """Fit one table, and say what came of it."""
    fit = pcgam.gam(formula, data, family=case.family, draws=draws, seed=seed, progress=False)
    change = fit.contrast({"t": data["t"].max()}, {"t": 0}, data.head(1), kind="link")
    summary = fit.summary()
    notes = " ".join(summary.notes)
    return {
        "covers": bool(change["lower"].item() < CHANGE < change["upper"].item()),
        "BF > 10": bool(summary.smooths["bayes_factor"].iloc[0] > 10),
        "any note on noise": "are correlated" in notes or "data repeat" in notes,
        "note with the cure": case.cure in notes,
    }


def main() -> None:
    """Print the share of data sets with each outcome."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=f"any of {', '.join(CASES)}")
    parser.add_argument("--data-sets", type=int, default=100)
    parser.add_argument("--draws", type=int, default=250, help="in each of four chains")
    args = parser.parse_args()
    warnings.simplefilter("ignore", pcgam.ConvergenceWarning)
    for name in args.cases:
        case = CASES[name]
        tables = [case.simulate(np.random.default_rng(seed)) for seed in range(args.data_sets)]
        for formula in [*case.short_formulas, case.true_formula]:
            start = time.perf_counter()
            outcomes = [
                judge(case, formula, data, args.draws, seed) for seed, data in enumerate(tables)
            ]
            shares = ", ".join(f"{k} {v:.0%}" for k, v in pd.DataFrame(outcomes).mean().items())
            seconds = (time.perf_counter() - start) / len(tables)
            print(f"{name}: {formula}: {shares}; {seconds:.1f} s each", flush=True)


if __name__ == "__main__":
    main()
