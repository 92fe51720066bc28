"""Run pcgam or a peer on a case, each in a process of its own so that peak memory is its own."""

import importlib.util
import multiprocessing
import re
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from cases import Case


class Result(NamedTuple):
    """The median time, peak MiB, least bulk ESS, and the fitted link (one row for each response)."""

    seconds: float
    peak_mib: float
    ess: float
    estimates: np.ndarray
    sds: np.ndarray | None = None


def peak_mib() -> float:
    status = Path("/proc/self/status")
    return (
        int(re.findall(r"VmHWM:\s+(\d+)", status.read_text())[0]) / 1024
        if status.exists()
        else np.nan
    )


def in_new_process(function: Callable[..., Any], *args: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *args).result()


def timed(job: Callable[[], Any], repeats: int) -> tuple[float, Any]:
    seconds = []
    for _ in range(repeats):
        result, start = None, time.perf_counter()
        result = job()
        seconds.append(time.perf_counter() - start)
    return float(np.median(seconds)), result


def least_ess(fit: Any) -> float:
    """Return the least bulk ESS of anything in the posterior, spline coefficients included."""
    from arviz_stats.base import array_stats

    return min(
        float(np.min(array_stats.ess(values.to_numpy(), chain_axis=0, draw_axis=1)))
        for values in fit.posterior.values()
        if values.size
    )


def run_pcgam(case: Case, repeats: int) -> Result:
    import pcgam

    data = case.data.assign(y=case.responses[0])
    seconds, fit = timed(
        lambda: pcgam.gam(case.formula, data, family=case.family, seed=1, progress=False), repeats
    )
    peak = peak_mib()
    link = fit.predict(kind="link", prob=None, progress=False)["estimate"].to_numpy()
    return Result(seconds, peak, least_ess(fit), link[None])


def run_pygam(case: Case, repeats: int) -> Result:
    import pygam

    terms = pygam.terms.TermList(*(pygam.s(j, n_splines=30) for j in range(case.data.shape[1])))
    model = {
        "gaussian": pygam.LinearGAM,
        "poisson": pygam.PoissonGAM,
        "bernoulli": pygam.LogisticGAM,
    }
    X, y = case.data.to_numpy(), case.responses[0]
    seconds, fit = timed(
        lambda: model[case.family](terms).gridsearch(X, y, progress=False), repeats
    )
    return Result(
        seconds, peak_mib(), np.nan, fit.link.link(fit.predict_mu(X), fit.distribution)[None]
    )


def run_r(method: str, case: Case, repeats: int) -> Result | None:
    if not shutil.which("Rscript"):
        return None
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.ascontiguousarray(case.data.to_numpy(dtype=float).T).tofile(folder / "data")
        np.ascontiguousarray(case.responses).tofile(folder / "responses")
        script = Path(__file__).with_name("mgcv.R")
        options = [
            method,
            case.mgcv,
            case.family,
            len(case.data),
            repeats,
            case.rho,
            *case.data.columns,
        ]
        done = subprocess.run(
            ["Rscript", script, folder, *map(str, options)], capture_output=True, text=True
        )
        if done.returncode == 3:
            return None
        if done.returncode:
            raise RuntimeError(f"R failed on {method}:\n{done.stderr}")
        values = np.fromfile(folder / "result")
    estimates, *sds = values[3:].reshape(-1, *case.responses.shape)
    return Result(*values[:3], estimates, *sds)


def run(name: str, case: Case, repeats: int = 1) -> Result | None:
    """Run ``pcgam``, ``pygam`` or a method in ``mgcv.R``; None if it is not installed."""
    if name not in ("pcgam", "pygam"):
        return run_r(name, case, repeats)
    if importlib.util.find_spec(name) is None:
        return None
    return in_new_process({"pcgam": run_pcgam, "pygam": run_pygam}[name], case, repeats)
