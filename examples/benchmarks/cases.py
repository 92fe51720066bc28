"""Data sets, simulated unless read from a file, and the same model in each package's words."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import expit, ndtr

# Gu and Wahba's four test functions, which mgcv's own examples use. The last is no effect at all.
CURVES = [
    lambda x: 2 * np.sin(np.pi * x),
    lambda x: np.exp(2 * x),
    lambda x: 0.2 * x**11 * (10 * (1 - x)) ** 6 + 10 * (10 * x) ** 3 * (1 - x) ** 10,
    lambda x: 0 * x,
]


@dataclass
class Case:
    """Covariates, responses (one to a row), the true linear predictor, and the formulas."""

    data: pd.DataFrame
    responses: np.ndarray
    truth: np.ndarray
    formula: str | list[str]
    mgcv: str
    family: str = "gaussian"
    rho: float = 0.0


def respond(
    truth: np.ndarray, family: str, sd: float, count: int, rng: np.random.Generator
) -> np.ndarray:
    shape = (count, len(truth))
    if family == "poisson":
        return rng.poisson(np.exp(truth), shape).astype(float)
    if family == "bernoulli":
        return rng.binomial(1, expit(truth), shape).astype(float)
    return truth + rng.normal(0, sd, shape)


def mgcv_smooth(name: str, extra: str = "") -> str:
    return f's({name}, bs="ps", k=30{extra})'


def additive(n: int, smooths: int = 4, correlation: float = 0, family: str = "gaussian") -> Case:
    rng = np.random.default_rng(1)
    columns, truth = {}, np.zeros(n)
    first = rng.normal(size=n)
    for j in range(smooths):
        shared = 1 if j == 0 else correlation if j == 1 else 0
        columns[f"x{j}"] = ndtr(shared * first + np.sqrt(1 - shared**2) * rng.normal(size=n))
        truth += CURVES[j % 4](columns[f"x{j}"])
    truth = {"poisson": 0.2 * truth, "bernoulli": 0.4 * (truth - 7.5)}.get(family, truth)
    return Case(
        pd.DataFrame(columns, copy=False),
        respond(truth, family, 2, 1, rng),
        truth,
        "y ~ " + " + ".join(f"s({name})" for name in columns),
        "y ~ " + " + ".join(map(mgcv_smooth, columns)),
        family,
    )


def levels(count: int = 4, rows_each: int = 150) -> Case:
    """One curve for each level of a factor, as in the seasonal model."""
    rng = np.random.default_rng(1)
    x, g = rng.random(count * rows_each), np.repeat(np.arange(count), rows_each)
    truth = rng.normal(size=count)[g] + np.sin(rng.uniform(2, 9, count)[g] * x)
    data = pd.DataFrame({"x": x, "g": pd.Categorical(g)})
    responses = respond(truth, "gaussian", 0.5, 1, rng)
    return Case(
        data, responses, truth, "y ~ g + s(x, by=g)", "y ~ g + " + mgcv_smooth("x", ", by=g")
    )


def groups(n: int = 50_000, count: int = 2000) -> Case:
    rng, case = np.random.default_rng(2), additive(n, 2)
    g = rng.integers(count, size=n)
    truth = case.truth + rng.normal(size=count)[g]
    data = case.data.assign(g=pd.Categorical(g))
    responses = respond(truth, "gaussian", 2, 1, rng)
    return Case(data, responses, truth, case.formula + " + (1 | g)", case.mgcv + ' + s(g, bs="re")')


def serial(n: int = 1_000_000, rho: float = 0.7) -> Case:
    """Four smooths in evenly spaced AR(1) noise. bam is told rho."""
    case = additive(n)
    noise = lfilter([np.sqrt(1 - rho**2)], [1, -rho], case.responses - case.truth)
    data = case.data.assign(time=np.arange(n))
    return Case(
        data, case.truth + noise, case.truth, case.formula + " + ar1(time)", case.mgcv, rho=rho
    )


def cairo(folder: Path) -> Case:
    """Daily temperature, from the R package gamair. gamm gets a series a year, to be quicker."""
    table = pd.read_csv(folder / "cairo.csv").rename(columns={"day.of.year": "day", "year": "g"})
    return Case(
        table[["day", "time", "g"]],
        table[["temp"]].to_numpy().T,
        np.full(len(table), np.nan),
        "y ~ s(day, period=365.25, k=20) + s(time, k=10) + ar1(time)",
        'y ~ s(day, bs="cp", k=20) + s(time, bs="ps", k=10)',
    )


def asthma(folder: Path) -> Case:
    """Daily asthma presentations, from the R package glarma. gamm has one series too."""
    table = pd.read_csv(folder / "asthma.csv").assign(g=1)
    lines = "Sunday + Monday + CosAnnual + SinAnnual"
    return Case(
        data=table[["t", "g", *lines.split(" + ")]],
        responses=table[["Count"]].to_numpy(dtype=float).T,
        truth=np.full(len(table), np.nan),
        formula=f"y ~ s(t) + {lines} + ar1(t)",
        mgcv=f'y ~ s(t, bs="ps", k=30) + {lines}',
        family="poisson",
    )


def serial_counts(n: int) -> Case:
    """Counts near 10 on a straight trend, with a latent sd of 0.4 and a rho of 0.7."""
    rng = np.random.default_rng(0)
    truth = np.log(10) + np.linspace(-0.25, 0.25, n)
    noise = lfilter([0.4 * np.sqrt(1 - 0.7**2)], [1, -0.7], rng.normal(size=n))
    return Case(
        data=pd.DataFrame({"t": np.arange(n)}),
        responses=rng.poisson(np.exp(truth + noise))[None],
        truth=truth,
        formula="y ~ s(t) + ar1(t)",
        mgcv='y ~ s(t, bs="ps", k=30)',
        family="poisson",
    )


def sitka(folder: Path) -> Case:
    """The growth of 79 trees, from the R package gamair."""
    table = pd.read_csv(folder / "sitka.csv").rename(columns={"id.num": "g"})
    return Case(
        table[["days", "ozone", "g"]],
        table[["log.size"]].to_numpy().T,
        np.full(len(table), np.nan),
        "y ~ ozone + s(days, k=10) + (s(days, k=5) | g)",
        'y ~ ozone + s(days, k=10) + s(days, g, bs="fs", k=5)',
    )


def random_curves(count: int) -> Case:
    case = levels(count, 15)
    return replace(case, formula="y ~ s(x) + (s(x, k=10) | g)")


def dbbmi(folder: Path) -> Case:
    """The body mass index of 7294 Dutch boys, from the R package gamlss.data."""
    table = pd.read_csv(folder / "dbbmi.csv")
    return Case(
        pd.DataFrame({"x": table["age"] ** (1 / 3)}),
        table[["bmi"]].to_numpy().T,
        np.full(len(table), np.nan),
        ["y ~ s(x, k=20)", "sigma ~ s(x, k=10)"],
        'list(y ~ s(x, bs="ps", k=20), ~ s(x, bs="ps", k=10))',
    )


def default_basis(case: Case) -> Case:
    """Let mgcv use its default basis of ten thin-plate splines, while pcgam keeps its thirty."""
    return replace(case, mgcv=case.mgcv.replace(', bs="ps", k=30', ""))
