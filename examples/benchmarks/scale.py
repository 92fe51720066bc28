"""See how pcgam's time and memory grow with rows and with levels, on simulated data.

python examples/benchmarks/scale.py [rows] [predict] [levels] [curves] [times]
"""

import sys

from cases import additive, levels, random_curves, serial_counts
from peers import in_new_process, peak_mib, timed

import pcgam


def fit_once(make, *args) -> tuple[float, float]:
    """Return the seconds and the peak MiB, data included, of one default fit."""
    pcgam.gam("no3 ~ s(stream)", pcgam.datasets.load("river"))
    case = make(*args)
    formula, family, data = case.formula, case.family, case.data.assign(y=case.responses[0])
    del case
    seconds, _ = timed(lambda: pcgam.gam(formula, data, family=family, seed=1, progress=False), 1)
    return seconds, peak_mib()


def predict_once(prob: float | None) -> tuple[float, float]:
    small, new = additive(2000), additive(1_000_000).data
    fit = pcgam.gam(small.formula, small.data.assign(y=small.responses[0]), seed=1)
    seconds, _ = timed(lambda: fit.predict(new, prob=prob, progress=False), 1)
    return seconds, peak_mib()


# In each study, times are also given as multiples of the first.
STUDIES = {
    "rows": {
        "fit 1,000,000 rows": (fit_once, additive, 1_000_000),
        "fit 10,000,000 rows": (fit_once, additive, 10_000_000),
    },
    "predict": {
        "fit 1,000,000 rows": (fit_once, additive, 1_000_000),
        "predict as many, prob=None": (predict_once, None),
        "predict as many, with intervals": (predict_once, 0.95),
    },
    "levels": {
        f"s(x, by=g), {count} levels of 50 rows": (fit_once, levels, count, 50)
        for count in (50, 100, 200)
    },
    "curves": {
        f"(s(x, k=10) \\| g), {count} levels of 15 rows": (fit_once, random_curves, count)
        for count in (100, 1000)
    },
    "times": {
        f"s(t) + ar1(t), {count} counts": (fit_once, serial_counts, count) for count in (500, 5000)
    },
}

if __name__ == "__main__":
    print("| job | seconds | times the first | peak MiB |\n| --- | --- | --- | --- |")
    for study in sys.argv[1:] or STUDIES:
        first = None
        for name, job in STUDIES[study].items():
            seconds, peak = in_new_process(*job)
            first = first or seconds
            print(f"| {name} | {seconds:.3g} | {seconds / first:.1f} | {peak:.0f} |", flush=True)
