"""Fit each pairing in docs/from-r.md with mgcv and with pcgam, on the same simulated data.

python examples/benchmarks/pairings.py [name ...]

The gap is the root mean square difference between the two fitted means, in posterior sds.
"""

import io
import subprocess
import sys
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

import pcgam

N, GROUPS = 600, 12
# R reads the table as `d`. A pairing may set `mean` itself, where fitted() gives something else.
R_SCRIPT = """
suppressMessages(library(mgcv))
d <- read.csv(file("stdin")); d[c("f", "g")] <- lapply(d[c("f", "g")], factor)
near <- lapply(1:12, function(i) setdiff(c(i - 1, i + 1), c(0, 13))); names(near) <- levels(d$g)
gam <- function(formula, ...) mgcv::gam(formula, data = d, method = "REML", ...)
gamm <- function(formula, ...) mgcv::gamm(formula, data = d, method = "REML", ...)
mean <- NULL
{call}
writeLines(format(if (is.null(mean)) as.matrix(fitted(fit))[, 1] else mean, digits = 10))
"""


class Pairing(NamedTuple):
    """A model in mgcv, and the formula and options that say the same in pcgam."""

    mgcv: str
    formula: str | list[str]
    options: dict | None = None


def simulated() -> pd.DataFrame:
    rng = np.random.default_rng(1)
    x, z = rng.random((2, N))
    g, t, f = np.arange(N) % GROUPS, np.arange(N) // GROUPS, rng.integers(3, size=N)
    curve, noise, effects = np.sin(2 * np.pi * x), rng.normal(size=N), rng.normal(size=(3, GROUPS))
    mean, chance = np.exp(curve + 0.5), special.expit(curve)
    serial = noise.reshape(-1, GROUPS).copy()
    for step in range(1, len(serial)):
        serial[step] = 0.6 * serial[step - 1] + 0.8 * serial[step]
    plain, sloped = curve + 0.4 * noise, effects[0, g] + effects[1, g] * x
    overdispersed = rng.poisson(mean * rng.gamma(3, 1 / 3, N))
    present = rng.random(N) < 0.7
    return pd.DataFrame(
        {"x": x, "z": z, "t": t, "f": np.array(list("abc"))[f], "g": [f"g{i:02}" for i in g]}
    ).assign(
        y=plain,
        by_level=(f + 1) / 2 * curve + f + 0.4 * noise,
        surface=curve * np.cos(3 * z) + z + 0.4 * noise,
        grouped=plain + effects[0, g],
        sloped=plain + sloped,
        curved=plain + sloped + effects[2, g] * np.cos(2 * np.pi * x) / 2,
        regional=plain + np.sin(g / 2),
        serial=np.sin(t / 8) + 0.4 * serial.ravel(),
        heavy=curve + 0.3 * rng.standard_t(4, N),
        unequal=curve + 0.2 * (f + 1) * noise,
        changing=curve + 0.3 * np.exp(np.sin(4 * z)) * noise,
        limited=np.maximum(plain, -0.6),
        below=1 * (plain < -0.6),
        amount=rng.gamma(4, mean / 4),
        rain=rng.gamma(2 * rng.poisson(np.sqrt(mean)), np.sqrt(mean) / 2),
        share=rng.beta(15 * chance, 15 * (1 - chance)),
        wins=rng.binomial(5, chance),
        count=rng.poisson(mean),
        overdispersed=overdispersed,
        inflated=present * rng.poisson(2 * mean),
    )


def same(formula: str, in_r: str = "gaussian()", **options: str) -> Pairing:
    """Pair a formula that both packages read alike."""
    return Pairing(f"gam({formula}, family={in_r})", formula, options)


PAIRINGS = {
    "curve": same("y ~ s(x)"),
    "basis": Pairing(
        "gam(y ~ s(x, bs='ps', k=30, m=c(2, 2)))", "y ~ s(x, k=30, degree=3, order=2)"
    ),
    "by level": Pairing("gam(by_level ~ f + s(x, by=f))", "by_level ~ s(x, by=f)"),
    "shared": Pairing("gam(by_level ~ f + s(x, by=f, id=1))", "by_level ~ s(x, by=f, shared=TRUE)"),
    "varying coefficient": same("surface ~ s(z) + s(x, by=z)"),
    "cycle": Pairing("gam(y ~ s(x, bs='cc'), knots=list(x=c(0, 1)))", "y ~ s(x, period=1)"),
    "te": same("surface ~ te(x, z, k=8)"),
    "ti": same("surface ~ s(x) + s(z) + ti(x, z, k=8)"),
    "isotropic": Pairing("gam(surface ~ s(x, z, k=100))", "surface ~ s(x, z)"),
    "intercepts": Pairing("gam(grouped ~ s(x) + s(g, bs='re'))", "grouped ~ s(x) + (1 | g)"),
    "independent slopes": Pairing(
        "gam(sloped ~ s(x) + s(g, bs='re') + s(g, x, bs='re'))", "sloped ~ s(x) + (x || g)"
    ),
    "correlated slopes": Pairing(
        "gamm(sloped ~ s(x), random=list(g=~x))$lme", "sloped ~ s(x) + (x | g)"
    ),
    "random curves": Pairing("gam(curved ~ s(x) + s(x, g, bs='fs'))", "curved ~ s(x) + (s(x) | g)"),
    "map": Pairing(
        "gam(regional ~ s(x) + s(g, bs='mrf', xt=list(nb=near)))",
        "regional ~ s(x) + mrf(g, graph=near)",
    ),
    # With a space after it, Rscript would take ~t for an escaped tab.
    "serial": Pairing(
        "gamm(serial ~ s(t), correlation=corCAR1(form=~t|g))$gam", "serial ~ s(t) + ar1(t, by=g)"
    ),
    "censored": Pairing(
        "gam(cbind(limited, ifelse(below == 1, -Inf, limited)) ~ s(x), family=cnorm())",
        "censored(limited, left=below == 1) ~ s(x)",
    ),
    "heavy tails": same("heavy ~ s(x)", "scat()", family="student_t"),
    "noise by group": Pairing(
        "gam(list(unequal ~ s(x), ~ f), family=gaulss())", "unequal ~ s(x)", {"sigma": "~ f"}
    ),
    "smooth noise": Pairing(
        "gam(list(changing ~ s(x), ~ s(z)), family=gaulss())", ["changing ~ s(x)", "sigma ~ s(z)"]
    ),
    "gamma": same("amount ~ s(x)", "Gamma('log')", family="gamma"),
    "smooth shape": Pairing(
        "gam(list(amount ~ s(x), ~ s(z)), family=gammals())",
        ["amount ~ s(x)", "shape ~ s(z)"],
        {"family": "gamma"},
    ),
    "tweedie": same("rain ~ s(x)", "tw()", family="tweedie"),
    "beta": same("share ~ s(x)", "betar()", family="beta"),
    "poisson": same("count ~ s(x) + offset(z)", "poisson()", family="poisson"),
    "negative binomial": same("overdispersed ~ s(x)", "nb()", family="negative_binomial"),
    "skewed noise": Pairing(
        "gam(list(amount ~ s(x), ~ s(x), ~ 1, ~ 1), family=shash()); p <- fitted(fit);"
        "tail <- exp(p[1, 4]); z <- sinh((asinh(qnorm(ppoints(9999))) + p[1, 3]) / tail);"
        "mean <- p[, 1] + exp(p[, 2]) * tail * base::mean(z)",
        ["amount ~ s(x)", "sigma ~ s(x)"],
        {"family": "sinh_arcsinh"},
    ),
    # Extra zeros at a constant rate make a hurdle whose height follows the counts' mean.
    "extra zeros": Pairing(
        "gam(list(inflated ~ s(x), ~ s(x)), family=ziplss()); rate <- exp(predict(fit));"
        "mean <- -expm1(-rate[, 2]) * rate[, 1] / -expm1(-rate[, 1])",
        "inflated ~ s(x)",
        {"family": "hurdle_poisson"},
    ),
    "trials": same("cbind(wins, 5 - wins) ~ s(x)", "binomial()", family="binomial"),
    "cloglog": same("below ~ s(x)", "binomial('cloglog')", family="binomial", link="cloglog"),
    "probit": same("below ~ s(x)", "binomial('probit')", family="binomial", link="probit"),
}


def main() -> None:
    data = simulated()
    regions = sorted(set(data["g"]))
    near = {
        name: [regions[j] for j in (i - 1, i + 1) if 0 <= j < GROUPS]
        for i, name in enumerate(regions)
    }
    print("| pairing | gap |\n| --- | --- |")
    for name in sys.argv[1:] or PAIRINGS:
        call, formula, options = PAIRINGS[name]
        command = ["Rscript", "-e", R_SCRIPT.format(call=f"fit <- {call}")]
        done = subprocess.run(command, input=data.to_csv(), capture_output=True, text=True)
        if done.returncode:
            print(f"| {name} | mgcv failed: {' '.join(done.stderr.split())} |")
            continue
        fit = pcgam.gam(
            formula, data, context={"near": near}, seed=1, progress=False, **(options or {})
        )
        own = fit.predict(prob=None)
        gaps = (own["estimate"] - np.loadtxt(io.StringIO(done.stdout))) / own["sd"]
        print(f"| {name} | {np.sqrt(np.mean(gaps**2)):.2f} |", flush=True)


if __name__ == "__main__":
    main()
