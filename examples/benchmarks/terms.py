"""Lags, monotone curves and uneven knots beside mgcv and scam, which must be installed in R.

Run it as ``python terms.py shapes|speed|knots``, or as ``python terms.py lags chicago.csv`` with that
table from the R package gamair. All other data are simulated.
"""

import subprocess
import sys
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from peers import least_ess, timed
from scipy import special

import pcgam

TRUTHS = {
    "line": lambda x: 2 * x,
    "logarithm": lambda x: np.log(x + 0.05) / 1.5,
    "step": lambda x: 2 * special.expit(25 * (x - 0.5)),
    "hinge": lambda x: 4 * np.maximum(x - 0.6, 0),
    "flat": lambda x: 0 * x,
}
MONOTONE = "y ~ s(x, shape='increasing')"
N_TABLES = 24


def in_r(peer: str, tables: list[pd.DataFrame]) -> list[tuple[float, np.ndarray, np.ndarray]]:
    """Return the seconds, estimates and standard errors for each table."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "tables.csv"
        pd.concat(tables, keys=range(len(tables)), names=["replicate"]).to_csv(path)
        command = ["Rscript", str(Path(__file__).with_suffix(".R")), peer, str(path)]
        printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    lines = [np.array(line.split(), dtype=float) for line in printed.splitlines()]
    return [(line[0], *np.split(line[1:], 2)) for line in lines]


def simulated(truth: str, n_rows: int, seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    x = rng.lognormal(size=n_rows) if truth == "skewed" else rng.uniform(size=n_rows)
    mean = np.log(x) if truth == "skewed" else TRUTHS[truth](x)
    return pd.DataFrame({"x": x, "truth": mean, "y": rng.normal(mean, 0.3)})


def band(formula: str, table: pd.DataFrame) -> np.ndarray:
    warnings.simplefilter("ignore")
    result = pcgam.gam(formula, table, seed=1, progress=False).predict()
    return result[["estimate", "lower", "upper"]].to_dataarray().to_numpy()


def accuracy(tables: list[pd.DataFrame], formulas: list[str], peer: str) -> str:
    """Write a cell for each formula and then the peer: the mean RMSE, and the bands' coverage."""
    with ProcessPoolExecutor() as pool:
        bands = [list(pool.map(band, [formula] * len(tables), tables)) for formula in formulas]
    bands.append([[fit, fit - 1.96 * se, fit + 1.96 * se] for _, fit, se in in_r(peer, tables)])
    truth = np.array([table["truth"] for table in tables])
    cells = []
    for of_method in bands:
        estimate, lower, upper = np.swapaxes(of_method, 0, 1)
        error = np.sqrt(np.mean((estimate - truth) ** 2, axis=1)).mean()
        cells.append(f"{error:.3f}, {np.mean((lower <= truth) & (truth <= upper)):.0%}")
    return " | ".join(cells)


def shapes() -> None:
    print("| truth | monotone | plain | scam |")
    for truth in TRUTHS:
        tables = [simulated(truth, 100, seed) for seed in range(N_TABLES)]
        print(f"| {truth} | {accuracy(tables, [MONOTONE, 'y ~ s(x)'], 'scam')} |", flush=True)


def knots() -> None:
    print("| rows | quantile knots | equal knots | mgcv's cr |")
    for n_rows in (200, 1000):
        tables = [simulated("skewed", n_rows, seed) for seed in range(N_TABLES)]
        formulas = ["y ~ s(x, knots='quantile')", "y ~ s(x)"]
        print(f"| {n_rows} | {accuracy(tables, formulas, 'cr')} |")


def speed() -> None:
    print("| truth | seconds | least ESS | times scam's |")
    for truth in TRUTHS:
        table = simulated(truth, 1000, seed=1)
        seconds, fit = timed(lambda table=table: pcgam.gam(MONOTONE, table, seed=1), repeats=1)
        peer_seconds = np.median([result[0] for result in in_r("scam", [table] * 3)])
        print(f"| {truth} | {seconds:.1f} | {least_ess(fit):.0f} | {seconds / peer_seconds:.0f} |")


def lags(path: str) -> None:
    table = pd.read_csv(path)
    formula = "death ~ s(time, k=100, U=90) + lagged(s(tmpd), 21, time=time)"
    seconds, fit = timed(lambda: pcgam.gam(formula, table, family="poisson", seed=1), repeats=1)
    ((peer_seconds, estimates, errors),) = in_r("lags", [table])
    print(f"{seconds:.1f} s with an ESS of {least_ess(fit):.0f}; mgcv {peer_seconds:.1f} s")
    summed = fit.cumulative_effect("tmpd", at=[0, 20, 40, 75, 85], reference=60)
    print(summed.to_pandas()[["estimate", "sd"]].assign(mgcv=estimates, se=errors).round(4))


if __name__ == "__main__":
    {"shapes": shapes, "knots": knots, "speed": speed, "lags": lags}[sys.argv[1]](*sys.argv[2:])
