"""Time pcgam's whole posterior against its peers, on the same simulated data and bases.

python examples/benchmarks/speed.py [case ...] [--peers gam bam gamm pygam rstanarm] [--data folder]
"""

import argparse
import functools
from pathlib import Path

import numpy as np
from cases import additive, asthma, cairo, dbbmi, default_basis, groups, levels, serial, sitka
from peers import run

# Each case: how to make it, its peers, and how many runs the median time is taken over.
CASES = {
    "seasons": (levels, ["gam", "bam", "rstanarm"], 7),
    "four": (lambda: additive(400), ["gam", "bam", "pygam"], 7),
    "correlated": (lambda: additive(400, correlation=0.95), ["gam", "bam", "pygam"], 7),
    "ten": (lambda: additive(2000, 10), ["gam", "bam", "pygam"], 3),
    "million": (lambda: additive(1_000_000), ["bam"], 3),
    "poisson": (lambda: additive(1000, family="poisson"), ["gam"], 7),
    "bernoulli": (lambda: additive(1000, family="bernoulli"), ["gam"], 7),
    "poisson-1e4": (lambda: additive(10_000, family="poisson"), ["gam"], 3),
    "poisson-1e5": (lambda: additive(100_000, family="poisson"), ["bam"], 3),
    "bernoulli-1e5": (lambda: additive(100_000, family="bernoulli"), ["bam"], 3),
    "poisson-1e6": (lambda: additive(1_000_000, family="poisson"), ["bam"], 1),
    "four-k10": (lambda: default_basis(additive(400)), ["gam"], 7),
    "poisson-k10": (lambda: default_basis(additive(400, family="poisson")), ["gam"], 7),
    "groups": (groups, ["bam"], 1),
    "serial": (serial, ["bam"], 3),
}
# These read a public table from the folder that --data names.
REAL_CASES = {
    "cairo": (cairo, ["gamm"], 1),
    "asthma": (asthma, ["gamm"], 1),
    "sitka": (sitka, ["gam"], 3),
    "dbbmi": (dbbmi, ["gam"], 3),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)}; by default all")
    parser.add_argument("--peers", nargs="*", default=["gam", "bam", "gamm", "pygam", "rstanarm"])
    parser.add_argument("--data", type=Path, help=f"adds the cases {', '.join(REAL_CASES)}")
    args = parser.parse_args()
    for name, (make, *rest) in REAL_CASES.items() if args.data else ():
        CASES[name] = (functools.partial(make, args.data), *rest)
    if unknown := set(args.cases) - set(CASES):
        parser.error(f"no such case: {', '.join(unknown)}")

    print("| case | fitted by | seconds | pcgam's time / this | least bulk ESS | RMSE | peak MiB |")
    print("| --- | --- | --- | --- | --- | --- | --- |")
    for name in args.cases or CASES:
        make, peers, repeats = CASES[name]
        case, own = make(), np.nan
        for fitter in ["pcgam", *(peer for peer in peers if peer in args.peers)]:
            result = run(fitter, case, 1 if fitter == "rstanarm" else repeats)
            if result is None:
                print(f"| {name} | {fitter} | skipped: not installed | | | | |")
                continue
            own = result.seconds if fitter == "pcgam" else own
            error = np.sqrt(np.mean((result.estimates - case.truth) ** 2))
            ratio = "" if fitter == "pcgam" else f"{own / result.seconds:.2g}"
            ess = "" if np.isnan(result.ess) else f"{result.ess:.0f}"
            cells = [
                name,
                fitter,
                f"{result.seconds:.3g}",
                ratio,
                ess,
                "" if np.isnan(error) else f"{error:.3f}",
                f"{result.peak_mib:.0f}",
            ]
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
