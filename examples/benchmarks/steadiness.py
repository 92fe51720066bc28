"""See how much pcgam's time and effective sample size depend on the seed, on simulated data.

python examples/benchmarks/steadiness.py
"""

import functools

import numpy as np
from cases import additive
from peers import least_ess, timed

import pcgam

SEEDS = range(1, 21)

print("| model | median seconds | slowest / median | least bulk ESS |\n| --- | --- | --- | --- |")
for family, rows in [("poisson", 1000), ("bernoulli", 1000), ("poisson", 10_000)]:
    case = additive(rows, family=family)
    data = case.data.assign(y=case.responses[0])
    fit = functools.partial(pcgam.gam, case.formula, data, family=family, progress=False)
    # The median of three runs of a seed keeps the machine's own hiccups out.
    seconds, fits = zip(
        *(timed(functools.partial(fit, seed=seed), 3) for seed in SEEDS), strict=True
    )
    median, ess = np.median(seconds), min(map(least_ess, fits))
    print(
        f"| {family}, {rows:,} rows | {median:.2f} | {max(seconds) / median:.1f} | {ess:.0f} |",
        flush=True,
    )
