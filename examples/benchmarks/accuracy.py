"""Compare error and 95% coverage under pcgam's default prior with mgcv's REML, on simulated data.

python examples/benchmarks/accuracy.py [curves] [small] [binary] [surfaces] [isotropic] [--sets 100]
"""

import argparse
from collections.abc import Iterator

import numpy as np
import pandas as pd
from cases import Case, mgcv_smooth, respond
from peers import run

import pcgam

CURVES = {
    "straight": lambda x: x,
    "smooth": lambda x: np.sin(2 * np.pi * x),
    "spiky": lambda x: np.sin(4 * x - 2) + 2 * np.exp(-30 * (4 * x - 2) ** 2),
}
SURFACES = {
    "isotropic, two hills": lambda x, z: (
        np.exp(-((x - 0.3) ** 2 + (z - 0.3) ** 2) / 0.08)
        + 0.8 * np.exp(-((x - 0.7) ** 2 + (z - 0.8) ** 2) / 0.08)
    ),
    "isotropic, ripple": lambda x, z: np.cos(9 * np.hypot(x - 0.5, z - 0.5)),
    "rough in x, straight in z": lambda x, z: np.sin(12 * x) * (0.5 + z),
    "rough in x, smooth in z": lambda x, z: np.sin(12 * x) * np.sin(np.pi * z),
    "diagonal wave": lambda x, z: np.sin(7 * x + 3 * z),
}


def standardised(values: np.ndarray) -> np.ndarray:
    return (values - values.mean()) / values.std()


def curve(shape: str, n: int, sd: float, family: str, sets: int, size: float = 1) -> Case:
    rng = np.random.default_rng(n)
    x = rng.random(n)
    truth = size * standardised(CURVES[shape](x))
    responses = respond(truth, family, sd, sets, rng)
    return Case(
        pd.DataFrame({"x": x}), responses, truth, "y ~ s(x)", "y ~ " + mgcv_smooth("x"), family
    )


def curves(sets: int) -> Iterator[tuple[str, Case]]:
    for shape in CURVES:
        for n in (50, 200, 1000):
            for sd in (0.3, 1.5):
                yield f"{shape}, n = {n}, noise {sd}", curve(shape, n, sd, "gaussian", sets)


def small(sets: int) -> Iterator[tuple[str, Case]]:
    for shape in ("straight", "smooth"):
        for k, values in ((5, 200), (10, 200), (6, 6)):
            for sd in (0.1, 1.5):
                rng = np.random.default_rng(k)
                x = np.resize(np.linspace(0, 1, values), 60 if values < 60 else values)
                truth = standardised(CURVES[shape](x))
                responses = respond(truth, "gaussian", sd, sets, rng)
                ours = "y ~ s(x)" if values == k else f"y ~ s(x, k={k})"
                peer = f"y ~ s(x, k={k})" if values == k else f'y ~ s(x, bs="ps", k={k})'
                name = f"{values} values" if values == k else f"k = {k}"
                yield (
                    f"{shape}, {name}, noise {sd}",
                    Case(pd.DataFrame({"x": x}), responses, truth, ours, peer),
                )


def binary(sets: int) -> Iterator[tuple[str, Case]]:
    for shape in CURVES:
        for size in (0.5, 1.5):
            yield (
                f"binary, n = 100, {shape}, sd {size}",
                curve(shape, 100, 0, "bernoulli", sets, size),
            )


def surfaces(sets: int) -> Iterator[tuple[str, Case]]:
    for shape, surface in SURFACES.items():
        for n, sd, k in ((100, 0.1, 5), (300, 0.7, 10), (1500, 0.4, 10)):
            rng = np.random.default_rng(n)
            x, z = rng.random((2, n))
            truth = standardised(surface(x, z))
            responses = respond(truth, "gaussian", sd, max(2, sets // 5), rng)
            formulas = f"y ~ te(x, z, k={k})", f'y ~ te(x, z, bs="ps", k={k})'
            yield (
                f"{shape}, n = {n}, k = {k}",
                Case(pd.DataFrame({"x": x, "z": z}), responses, truth, *formulas),
            )


def isotropic(sets: int) -> Iterator[tuple[str, Case]]:
    for shape in ("isotropic, two hills", "isotropic, ripple", "diagonal wave"):
        for n, sd in ((100, 0.3), (300, 0.7), (1500, 0.4)):
            rng = np.random.default_rng(n)
            x, z = rng.random((2, n))
            truth = standardised(SURFACES[shape](x, z))
            responses = respond(truth, "gaussian", sd, max(2, sets // 5), rng)
            formulas = "y ~ s(x, z)", f"y ~ s(x, z, k={min(100, n - 10)})"
            yield (
                f"{shape}, n = {n}",
                Case(pd.DataFrame({"x": x, "z": z}), responses, truth, *formulas),
            )


def scores(
    case: Case, estimate: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> tuple[float, float, float]:
    """Return the mean and the median over data sets of the RMSE, and the bands' coverage."""
    errors = np.sqrt(np.mean((estimate - case.truth) ** 2, axis=1))
    return errors.mean(), np.median(errors), np.mean((lower <= case.truth) & (case.truth <= upper))


def own_scores(case: Case) -> tuple[float, float, float]:
    model = pcgam.Model(case.formula, case.data.assign(y=case.responses[0]), family=case.family)
    fits = model.fit_many(case.responses, draws=250, seed=1, progress=False)
    bands = [fit.predict(kind="link", progress=False) for fit in fits]
    return scores(
        case, *(np.array([band[name] for band in bands]) for name in ("estimate", "lower", "upper"))
    )


def main() -> None:
    studies = {
        "curves": curves,
        "small": small,
        "binary": binary,
        "surfaces": surfaces,
        "isotropic": isotropic,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(studies))
    parser.add_argument(
        "--sets", type=int, default=100, help="data sets a row; a fifth for surfaces"
    )
    args = parser.parse_args()

    print("| truth | mean RMSE | over REML's | medians' ratio | coverage | REML's coverage |")
    print("| --- | --- | --- | --- | --- | --- |")
    for study in args.studies:
        for name, case in studies[study](max(2, args.sets)):
            (mean, median, coverage), peer = own_scores(case), run("gam", case)
            if peer is None:
                print(f"| {name} | {mean:.3f} | mgcv skipped: not installed | | {coverage:.2f} | |")
                continue
            reach = 1.96 * peer.sds
            theirs = scores(case, peer.estimates, peer.estimates - reach, peer.estimates + reach)
            ratios = f"{mean / theirs[0]:.2f} | {median / theirs[1]:.2f}"
            print(
                f"| {name} | {mean:.3f} | {ratios} | {coverage:.2f} | {theirs[2]:.2f} |", flush=True
            )


if __name__ == "__main__":
    main()
