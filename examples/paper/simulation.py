"""The simulation study: the error of the posterior mean under ten priors."""

import functools
import itertools
import multiprocessing
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from tqdm import tqdm

import pcgam

CURVES = {"sin": (np.sin, -1, 1), "cos": (np.cos, 0, 2 * np.pi)}
NOISE_PRECISIONS = (0.25, 1, 5)
PRIORS = {
    "gamma(0.001, 0.001)": "prior=gamma(0.001, 0.001)",
    "gamma(1, 0.0005)": "prior=gamma(1, 0.0005)",
    **{f"U={U}": f"U={U}, alpha=0.01" for U in (2, 3, 5, 7, 10)},
    **{f"c={c}": f"prior=scale_dependent({c}, alpha=0.01)" for c in (1.5, 2, 3)},
}
DRAWS = 100  # in each of four chains


class Scenario(NamedTuple):
    n: int
    k: int
    f: str
    noise_precision: float


SCENARIOS = [
    Scenario(*each) for each in itertools.product((20, 50), (20, 30), CURVES, NOISE_PRECISIONS)
]


def simulate(scenario: Scenario, data_sets: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return x, the true curve, and one simulated response in each row."""
    curve, low, high = CURVES[scenario.f]
    x = np.linspace(low, high, scenario.n)
    rng = np.random.default_rng(SCENARIOS.index(scenario))
    noise = rng.normal(scale=scenario.noise_precision**-0.5, size=(data_sets, scenario.n))
    return x, curve(x), curve(x) + noise


def log_mse(scenario: Scenario, prior: str, data_sets: int, draws: int = DRAWS) -> np.ndarray:
    """Return the log MSE for each data set. Every prior sees the same ones."""
    x, truth, responses = simulate(scenario, data_sets)
    model = pcgam.Model(
        f"y ~ s(x, k={scenario.k}, {PRIORS[prior]})",
        {"x": x, "y": responses[0]},
        noise_prior=pcgam.gamma(1, 5e-4),
    )
    fits = model.fit_many(responses, draws=draws, seed=2016, progress=False)
    estimates = np.array([fit.predict(prob=None)["estimate"].values for fit in fits])
    return np.log(np.mean((estimates - truth) ** 2, axis=1))


def run(scenarios: Sequence[Scenario], data_sets: int, workers: int = 1) -> pd.DataFrame:
    """Return the log MSE with a row for each scenario and data set, and a column for each prior."""
    jobs = list(itertools.product(scenarios, PRIORS))
    results = []
    with tqdm(total=len(jobs) * data_sets, desc="Simulating", unit="fit") as bar:
        for result in _results(jobs, data_sets, workers):
            results.append(result)
            bar.update(data_sets)
    rows = [(*scenario, number) for scenario in scenarios for number in range(data_sets)]
    index = pd.MultiIndex.from_tuples(rows, names=[*Scenario._fields, "data_set"])
    values = np.reshape(results, (len(scenarios), len(PRIORS), data_sets)).transpose(0, 2, 1)
    return pd.DataFrame(values.reshape(len(rows), -1), index, list(PRIORS))


def means(errors: pd.DataFrame) -> pd.DataFrame:
    """Average the result of `run` over the data sets."""
    return errors.groupby(list(Scenario._fields), sort=False).mean()


def _results(
    jobs: list[tuple[Scenario, str]], data_sets: int, workers: int
) -> Iterator[np.ndarray]:
    work = functools.partial(_job, data_sets)
    if workers == 1:
        yield from map(work, jobs)
    else:
        # Forking is unsafe once the progress bar has started its thread.
        with multiprocessing.get_context("spawn").Pool(workers) as pool:
            yield from pool.imap(work, jobs)


def _job(data_sets: int, job: tuple[Scenario, str]) -> np.ndarray:
    return log_mse(*job, data_sets)
