"""Time the larger models, and what users do after a fit, each beside a peer in the same run.

python examples/benchmarks/waits.py [job ...] [--data folder]

R needs mgcv and lme4. The folder holds the public tables that docs/performance.md names, as CSV
files. All other data are simulated.
"""

import argparse
import functools
import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from cases import additive
from peers import least_ess, timed

import pcgam

CENTILES = [0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97]


class Timing(NamedTuple):
    """pcgam's seconds and its peer's, and the least bulk ESS if the job is a fit."""

    seconds: float
    peer_seconds: float
    ess: float | None = None


def in_r(table: pd.DataFrame, job: str, set_up: str = "NULL") -> float:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.csv"
        table.to_csv(path, index=False)
        command = ["Rscript", str(Path(__file__).with_suffix(".R")), str(path), set_up, job]
        return float(subprocess.run(command, capture_output=True, text=True, check=True).stdout)


def fitted(formula: Any, table: pd.DataFrame, **options: Any) -> pcgam.Fit:
    return pcgam.gam(formula, table, seed=1, progress=False, **options)


def timed_fit(formula: Any, table: pd.DataFrame, peer_seconds: float, **options: Any) -> Timing:
    seconds, fit = timed(lambda: fitted(formula, table, **options), repeats=1)
    return Timing(seconds=seconds, peer_seconds=peer_seconds, ess=least_ess(fit))


def four_smooths(n_rows: int) -> tuple[str, str, pd.DataFrame]:
    """Return pcgam's formula, mgcv's, and a table with a Gaussian response."""
    case = additive(n_rows)
    return case.formula, case.mgcv, case.data.assign(y=case.responses[0])


def predict() -> Timing:
    formula, in_mgcv, table = four_smooths(100_000)
    fit = fitted(formula, table.head(5000))
    seconds, _ = timed(lambda: fit.predict(table, progress=False), repeats=3)
    set_up = f'fit <- gam({in_mgcv}, data = head(data, 5000), method = "REML")'
    return Timing(seconds, in_r(table, "predict(fit, data, se.fit = TRUE)", set_up))


def drawing_and_sorting() -> float:
    rng = np.random.default_rng(0)
    return timed(lambda: np.sort(rng.standard_normal((5000, 4000))), repeats=3)[0]


def loo() -> Timing:
    formula, _, table = four_smooths(5000)
    fits = [fitted(formula, table) for _ in range(3)]
    seconds, _ = timed(lambda: fits.pop().loo(), repeats=3)
    return Timing(seconds, drawing_and_sorting())


def centiles() -> Timing:
    formula, _, table = four_smooths(5000)
    table["y"] += 2 * np.random.default_rng(0).standard_t(4, len(table))
    fit = fitted(formula, table, family="student_t")
    seconds, _ = timed(lambda: fit.predict_quantiles(q=CENTILES, progress=False), repeats=1)
    return Timing(seconds, drawing_and_sorting())


def importing() -> Timing:
    def seconds_for(modules: str) -> float:
        command = [sys.executable, "-c", f"import {modules}"]
        return timed(lambda: subprocess.run(command, check=True), repeats=7)[0]

    peers = "pandas, xarray, scipy.linalg, scipy.special, scipy.sparse"
    return Timing(seconds_for("pcgam"), seconds_for(peers))


def many_rows(family: str, in_mgcv: str) -> Timing:
    case = additive(100_000, family="bernoulli" if family == "bernoulli" else "poisson")
    rng = np.random.default_rng(0)
    amounts = rng.gamma(3, np.exp(case.truth) / 3)
    responses = {"gamma": amounts, "negative_binomial": rng.poisson(amounts)}
    table = case.data.assign(y=responses.get(family, case.responses[0]))
    peer_seconds = in_r(table, f"bam({case.mgcv}, {in_mgcv}, data, discrete = TRUE)")
    return timed_fit(case.formula, table, peer_seconds, family=family)


def crossed() -> Timing:
    rng = np.random.default_rng(0)
    a, b = rng.integers(1000, size=(2, 20_000))
    x = rng.random(20_000)
    of_a, of_b = rng.normal(0, 0.5, (2, 1000))
    y = rng.poisson(np.exp(0.5 + x + of_a[a] + of_b[b]))
    table = pd.DataFrame({"y": y, "x": x, "a": a, "b": b})
    formula = "y ~ x + (1 | a) + (1 | b)"
    peer_seconds = in_r(table, f"glmer({formula}, data, poisson)", "library(lme4)")
    return timed_fit(formula, table, peer_seconds, family="poisson")


def setting_up_a_map() -> Timing:
    def seconds_for(side: int) -> float:
        graph = {}
        for row, column in np.ndindex(side, side):
            beside = [(row - 1, column), (row + 1, column), (row, column - 1), (row, column + 1)]
            inside = [(i, j) for i, j in beside if 0 <= i < side and 0 <= j < side]
            graph[row * side + column] = [i * side + j for i, j in inside]
        table = {"region": list(graph), "y": np.random.default_rng(0).poisson(10, len(graph))}
        formula = "y ~ mrf(region, graph=graph)"
        options = {"family": "poisson", "context": {"graph": graph}}
        return timed(lambda: pcgam.Model(formula, table, **options), repeats=1)[0]

    return Timing(seconds_for(50), seconds_for(25))


def pcod(folder: Path) -> Timing:
    table = pd.read_csv(folder / "pcod.csv")
    formula = "density ~ s(depth, k=10) + s(X, Y, k=100)"
    peer_seconds = in_r(table, f'gam({formula}, tw(), data, method = "REML")')
    return timed_fit(formula, table, peer_seconds, family="tweedie")


def germany(folder: Path) -> Timing:
    table = pd.read_csv(folder / "germany.csv")
    graph = json.loads((folder / "germany_graph.json").read_text())
    regions = [str(region) for region in sorted(table["region"])]
    entries = []
    for region in regions:
        positions = [str(1 + regions.index(str(other))) for other in graph[region]]
        entries.append(f"`{region}`=c({','.join(positions)})")
    with tempfile.NamedTemporaryFile("w", suffix=".R") as set_up:
        set_up.write(f"data$region <- factor(data$region); nb <- list({','.join(entries)})")
        set_up.flush()
        terms = 's(region, bs="mrf", xt=list(nb=nb)) + s(region, bs="re") + s(x) + offset(log(E))'
        job = f"bam(Y ~ {terms}, poisson, data, discrete = TRUE)"
        peer_seconds = in_r(table, job, f"source({set_up.name!r})")
    formula = "Y ~ mrf(region, graph=graph) + (1 | region) + s(x) + offset(log(E))"
    return timed_fit(formula, table, peer_seconds, family="poisson", context={"graph": graph})


def forest(folder: Path) -> Timing:
    table = pd.read_csv(folder / "forest_health.csv")
    formula = (
        "y ~ stand + fertilized + humus + moisture + alkali + ph + soil"
        " + s(age) + s(inclination) + s(canopy) + s(year) + s(elevation)"
    )
    job = f'gam({formula}, ocat(R = 3), data, method = "REML")'
    return timed_fit(formula, table, in_r(table, job), family="ordinal")


def bmi(folder: Path) -> Timing:
    table = pd.read_csv(folder / "dbbmi.csv")
    table["x"] = table["age"] ** (1 / 3)
    job = "gam(list(bmi ~ s(x, k = 20), ~ s(x), ~ s(x), ~ 1), shash(), data)"
    formulas = ["bmi ~ s(x)", "sigma ~ s(x)", "skew ~ s(x)"]
    return timed_fit(formulas, table, in_r(table, job), family="sinh_arcsinh")


JOBS = {
    "predict": predict,
    "loo": loo,
    "centiles": centiles,
    "import": importing,
    "gamma": functools.partial(many_rows, "gamma", 'Gamma("log")'),
    "negative_binomial": functools.partial(many_rows, "negative_binomial", "nb()"),
    "poisson": functools.partial(many_rows, "poisson", "poisson"),
    "bernoulli": functools.partial(many_rows, "bernoulli", "binomial"),
    "crossed": crossed,
    "map": setting_up_a_map,
}
JOBS_ON_PUBLIC_TABLES = {"pcod": pcod, "germany": germany, "forest": forest, "bmi": bmi}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", help=f"any of {', '.join(JOBS)}; by default all")
    parser.add_argument("--data", type=Path, help=f"adds {', '.join(JOBS_ON_PUBLIC_TABLES)}")
    args = parser.parse_args()
    jobs = dict(JOBS)
    if args.data:
        for name, job in JOBS_ON_PUBLIC_TABLES.items():
            jobs[name] = functools.partial(job, args.data)
    if unknown := set(args.jobs) - set(jobs):
        parser.error(f"no such job: {', '.join(unknown)}")

    # The libraries that are imported on first use belong to no job.
    formula, _, table = four_smooths(100)
    fitted(formula, table).loo()
    print("| job | seconds | the peer's | ratio | least bulk ESS |")
    for name in args.jobs or jobs:
        timing = jobs[name]()
        ratio = timing.seconds / timing.peer_seconds
        ess = "" if timing.ess is None else f"{timing.ess:.0f}"
        times = f"{timing.seconds:.3g} | {timing.peer_seconds:.3g} | {ratio:.2g}"
        print(f"| {name} | {times} | {ess} |", flush=True)


if __name__ == "__main__":
    main()
