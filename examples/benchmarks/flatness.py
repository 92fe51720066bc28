"""How often p_flat and mgcv's p-value fall under 0.05, on simulated tables with and without an effect.

Run it as ``python flatness.py [replicates]``. Without R and mgcv, their columns are left empty.
"""

import shutil
import subprocess
import sys
import tempfile
import warnings
import zlib
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import pcgam

N_ROWS = 200


class Case(NamedTuple):
    """A term in both packages' words, and its effect given x and a random effect of each row's group."""

    term: str
    in_mgcv: str
    effect: Callable[[np.ndarray, np.ndarray], np.ndarray]
    n_groups: int = 8
    family: str = "gaussian"


def wave(size: float, turns: int) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    return lambda x, _: size * np.sin(2 * np.pi * turns * x)


CASES = {
    "straight": Case("s(x)", "s(x)", lambda x, _: 0.6 * x),
    "one wave": Case("s(x)", "s(x)", wave(0.3, turns=1)),
    "two waves": Case("s(x)", "s(x)", wave(0.35, turns=2)),
    "cycle": Case("s(x, period=1)", "s(x, bs='cc')", wave(0.28, turns=1)),
    "counts, one wave": Case("s(x)", "s(x)", wave(0.28, turns=1), family="poisson"),
    "factor, 8 levels": Case("g", "g", lambda _, group: 0.25 * group),
    "8 groups": Case("(1 | g)", "s(g, bs='re')", lambda _, group: 0.25 * group),
    "40 groups": Case("(1 | g)", "s(g, bs='re')", lambda _, group: 0.35 * group, n_groups=40),
}


def simulated(name: str, has_effect: bool, replicate: int) -> pd.DataFrame:
    case = CASES[name]
    rng = np.random.default_rng([zlib.crc32(name.encode()), has_effect, replicate])
    x, z = rng.uniform(size=(2, N_ROWS))
    groups = rng.integers(case.n_groups, size=N_ROWS)
    eta = np.sin(6 * z) + has_effect * case.effect(x, rng.normal(size=case.n_groups)[groups])
    y = rng.poisson(np.exp(eta)) if case.family == "poisson" else rng.normal(eta)
    labels = [f"g{group}" for group in groups]
    return pd.DataFrame({"replicate": replicate, "x": x, "z": z, "g": labels, "y": y})


def p_flat(name: str, table: pd.DataFrame) -> float:
    case = CASES[name]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = pcgam.gam(f"y ~ s(z) + {case.term}", table, family=case.family, seed=1)
    return fit.importance()["p_flat"].drop("s(z)").item()


def mgcv_p_values(name: str, tables: list[pd.DataFrame]) -> np.ndarray | None:
    if not shutil.which("Rscript"):
        return None
    case = CASES[name]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "tables.csv"
        pd.concat(tables).to_csv(path, index=False)
        script = Path(__file__).with_suffix(".R")
        command = ["Rscript", str(script), str(path), f"y ~ s(z) + {case.in_mgcv}", case.family]
        printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return np.array(printed.split(), dtype=float)


def share_rejected(p_values: np.ndarray | None) -> str:
    return "" if p_values is None else f"{np.mean(p_values < 0.05):.1%}"


def main(n_replicates: int) -> None:
    print("| term | no effect: pcgam | mgcv | weak effect: pcgam | mgcv |")
    print("| --- | --- | --- | --- | --- |")
    with ProcessPoolExecutor() as pool:
        for name in CASES:
            cells = [name]
            for has_effect in (False, True):
                tables = [simulated(name, has_effect, number) for number in range(n_replicates)]
                ours = np.array(list(pool.map(p_flat, [name] * n_replicates, tables)))
                cells += [share_rejected(ours), share_rejected(mgcv_p_values(name, tables))]
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 300)
