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
MAP_TERMS = "mrf(region, graph=graph) + (1 | region)"
MAP_TERMS_IN_MGCV = 's(region, bs="mrf", xt=list(nb=nb)) + s(region, bs="re")'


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
        # From the project's root, the source would be imported in place of the installed copy.
        folder = Path(__file__).parent
        return timed(lambda: subprocess.run(command, check=True, cwd=folder), repeats=7)[0]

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


def grid_graph(side: int) -> dict[int, list[int]]:
    graph = {}
    for row, column in np.ndindex(side, side):
        beside = [(row - 1, column), (row + 1, column), (row, column - 1), (row, column + 1)]
        inside = [(i, j) for i, j in beside if 0 <= i < side and 0 <= j < side]
        graph[row * side + column] = [i * side + j for i, j in inside]
    return graph


def map_in_r(table: pd.DataFrame, graph: dict[Any, list[Any]], job: str) -> float:
    """Time a job in R, where `region` is a factor and `nb` is the graph."""
    positions = {str(region): 1 + index for index, region in enumerate(np.unique(table["region"]))}
    neighbours = {str(region): others for region, others in graph.items()}
    entries = []
    for region in positions:
        listed = ",".join(str(positions[str(other)]) for other in neighbours[region])
        entries.append(f"`{region}`=c({listed})")
    with tempfile.NamedTemporaryFile("w", suffix=".R") as set_up:
        set_up.write(f"data$region <- factor(data$region); nb <- list({','.join(entries)})")
        set_up.flush()
        return in_r(table, job, f"source({set_up.name!r})")


def setting_up_a_map() -> Timing:
    def seconds_for(side: int) -> float:
        graph = grid_graph(side)
        table = {"region": list(graph), "y": np.random.default_rng(0).poisson(10, len(graph))}
        formula = "y ~ mrf(region, graph=graph)"
        options = {"family": "poisson", "context": {"graph": graph}}
        return timed(lambda: pcgam.Model(formula, table, **options), repeats=3)[0]

    return Timing(seconds_for(50), seconds_for(25))


def regional_effects(side: int, rng: np.random.Generator) -> np.ndarray:
    """Return a smooth pattern on a grid, plus an independent effect for each region."""
    row, column = np.divmod(np.arange(side**2), side)
    pattern = 0.5 * np.cos(6 * row / side) * np.sin(5 * column / side)
    return pattern + rng.normal(0, 0.2, side**2)


def counts_on_a_grid(side: int, typical_count: float) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    y = rng.poisson(typical_count * np.exp(regional_effects(side, rng)))
    return pd.DataFrame({"region": np.arange(side**2), "y": y})


def fitting_a_large_map() -> Timing:
    def timing(side: int, peer_seconds: float) -> Timing:
        table = counts_on_a_grid(side, typical_count=10)
        context = {"graph": grid_graph(side)}
        return timed_fit(f"y ~ {MAP_TERMS}", table, peer_seconds, family="poisson", context=context)

    return timing(50, peer_seconds=timing(25, peer_seconds=np.nan).seconds)


def well_measured_map(family: str) -> Timing:
    side = 24
    if family == "poisson":
        table = counts_on_a_grid(side, typical_count=5000)
    else:
        rng = np.random.default_rng(0)
        region = np.repeat(np.arange(side**2), 50)
        y = rng.normal(regional_effects(side, rng)[region], 0.5)
        table = pd.DataFrame({"region": region, "y": y})
    graph = grid_graph(side)
    job = f"bam(y ~ {MAP_TERMS_IN_MGCV}, {family}, data, discrete = TRUE)"
    peer_seconds = map_in_r(table, graph, job)
    context = {"graph": graph}
    return timed_fit(f"y ~ {MAP_TERMS}", table, peer_seconds, family=family, context=context)


def pcod(folder: Path) -> Timing:
    table = pd.read_csv(folder / "pcod.csv")
    formula = "density ~ s(depth, k=10) + s(X, Y, k=100)"
    peer_seconds = in_r(table, f'gam({formula}, tw(), data, method = "REML")')
    return timed_fit(formula, table, peer_seconds, family="tweedie")


def germany(folder: Path) -> Timing:
    table = pd.read_csv(folder / "germany.csv")
    graph = json.loads((folder / "germany_graph.json").read_text())
    job = f"bam(Y ~ {MAP_TERMS_IN_MGCV} + s(x) + offset(log(E)), poisson, data, discrete = TRUE)"
    peer_seconds = map_in_r(table, graph, job)
    formula = f"Y ~ {MAP_TERMS} + s(x) + offset(log(E))"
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
    "large_map": fitting_a_large_map,
    "large_counts": functools.partial(well_measured_map, "poisson"),
    "gaussian_map": functools.partial(well_measured_map, "gaussian"),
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
