"""Paste calls in the manner of the help pages of mgcv, lme4 and brms, and compare the fits with R's.

python examples/benchmarks/pasted.py [position ...]

R makes each table: lme4's are real, and the rest are simulated. brms itself is not run. The gap is the
root mean square difference between the two fitted means, in posterior sds.
"""

import io
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import pcgam

FOUR = "y~s(x0)+s(x1)+s(x2)+s(x3)"
COUNTS = "drawn(function(f, d) rnbinom(400, size=3, mu=exp(1 + f / 5)))"
AMOUNTS = "drawn(function(f, d) rgamma(400, 3, 3 / exp(f / 5)))"
GRADES = "drawn(function(f, d) 1 + findInterval(f / 2 + rlogis(400), c(-1, 0, 2)))"
ZEROS = "drawn(function(f, d) rpois(400, exp(1.5 + f / 8)) * (runif(400) < 0.4 + d$x0 / 2))"
GROUPED = "transform(simulated(), fac=gl(10, 40), y=y + rep(rnorm(10), each=40))"


class Pasted(NamedTuple):
    """A call's parts as R has them. `mean` is R code for the fitted mean, if fitted() is not that."""

    function: str
    formula: str
    table: str = "simulated()"
    family: str = "gaussian"
    knots: str | None = None
    mean: str = "NULL"

    def in_r(self) -> str:
        if self.function == "brm":
            return ""
        arguments = [self.formula, "data=d"]
        if self.function != "lmer":
            arguments.append(f"family={self.family}")
        if self.function == "gam":
            arguments += ['method="REML"', f"knots={self.knots or 'NULL'}"]
        return f"fit <- {self.function}({', '.join(arguments)}); mean <- {self.mean}"


CALLS = [
    Pasted("gam", FOUR),
    Pasted("gam", 'y~s(x0,bs="cr")+s(x1,bs="cr")+s(x2,bs="cr",k=12)+s(x3,k=3)'),
    Pasted("gam", 'y~s(x0,bs="ts")+s(x1,bs="ts")+s(x2,bs="cs")+s(x3,bs="cs")'),
    Pasted("gam", 'y~s(x0,bs="ps",m=c(2,2))+s(x1,bs="ps",k=-1,by=NA)+s(x2,bs="ps",k=20L)'),
    Pasted("gam", 'y~s(x0,bs="bs",m=c(4,2))+s(x1,bs="bs",m=c(2,1))+s(x2,k=15,bs="bs")'),
    Pasted("gam", 'y~s(x0,bs="cc",k=12)+s(x1)+s(x2)', knots="list(x0=seq(0,1,length=12))"),
    Pasted("gam", "y~te(x0,x1,k=7)+s(x2)+s(x3)"),
    Pasted("gam", "y~t2(x0,x1,k=7)+s(x2)+s(x3)"),
    Pasted("gam", "y~s(x0)+s(x1)+ti(x0,x1,k=6)+s(x2)+s(x3)"),
    Pasted("gam", "y~s(x0,x1,k=40)+s(x2)+s(x3)"),
    Pasted("gam", "y~fac+s(x2,by=fac)+s(x0)", "simulated(4)"),
    Pasted("gam", "y~fac+s(x2,by=fac,id=1)+s(x0)", "simulated(4)"),
    Pasted("gam", FOUR + '+s(fac,bs="re")+s(fac,x1,bs="re")', GROUPED),
    Pasted("gam", 'y~s(x0)+s(x1)+s(x1,fac,bs="fs",k=5,m=1)+s(x2,k=20)', GROUPED),
    Pasted("gam", "y~ns(x0,3)+cut(x1,4)+bs(x2,df=9)"),
    Pasted("gam", FOUR, 'simulated(dist="poisson", scale=0.1)', "poisson"),
    Pasted("gam", FOUR, 'simulated(dist="binary", scale=0.33)', 'binomial(link="probit")'),
    Pasted("gam", FOUR, AMOUNTS, "Gamma(link=log)"),
    Pasted("gam", FOUR, COUNTS, "nb()"),
    Pasted("gam", FOUR, COUNTS, "negbin(3)"),
    Pasted("gam", FOUR, COUNTS, "quasipoisson"),
    Pasted("gam", FOUR, "drawn(function(f, d) rTweedie(exp(f / 5), p=1.5, phi=1.3))", "tw()"),
    Pasted(
        "gam",
        FOUR,
        "drawn(function(f, d) rbeta(400, 9 * plogis(f / 5), 9 * plogis(-f / 5)))",
        'betar(link="logit")',
    ),
    Pasted("gam", FOUR, "drawn(function(f, d) f + 2 * rt(400, 4))", 'scat(link="identity")'),
    Pasted("gam", FOUR, GRADES, "ocat(R=4)", mean='predict(fit, type="response")[, 1]'),
    Pasted("gam", "list(y~s(x0)+s(x1)+s(x2),~s(x3))", family="gaulss()"),
    Pasted("gam", "list(y~s(x0)+s(x1)+s(x2),~s(x3))", AMOUNTS, "gammals"),
    Pasted(
        "gam",
        "list(y~s(x1)+s(x2),~s(x0))",
        ZEROS,
        "ziplss()",
        mean="{r <- exp(predict(fit)); expm1(-r[, 2]) * r[, 1] / expm1(-r[, 1])}",
    ),
    Pasted("lmer", "Reaction ~ Days + (Days | Subject)", "sleepstudy"),
    Pasted("lmer", "Reaction ~ Days + (Days || Subject)", "sleepstudy"),
    Pasted("lmer", "Yield ~ 1|Batch", "Dyestuff"),
    Pasted("lmer", "diameter ~ (1|plate) + (1|sample)", "Penicillin"),
    Pasted("lmer", "strength ~ (1|batch/cask)", "Pastes"),
    Pasted("lmer", "angle ~ recipe * temperature + (1|recipe:replicate)", "cake"),
    Pasted("glmer", "cbind(incidence, size - incidence) ~ period + (1 | herd)", "cbpp", "binomial"),
    Pasted("brm", "incidence | trials(size) ~ period + (1|herd)", "cbpp", "binomial()"),
    Pasted("brm", "bf(y ~ s(x1) + s(x2), sigma ~ s(x0) + (1|fac))", GROUPED, "gaussian()"),
    Pasted("brm", "Reaction ~ Days + ar(time = Days, gr = Subject)", "sleepstudy"),
    Pasted("brm", "y ~ x1 + ordered(x0 > 0.5)", GRADES, 'cumulative("probit")'),
    Pasted("brm", "bf(y ~ s(x2), zi ~ x0)", ZEROS, "zero_inflated_poisson()"),
]


def gap(call: Pasted) -> str:
    command = ["Rscript", str(Path(__file__).with_suffix(".R")), call.table, call.in_r()]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    table = pd.read_csv(io.StringIO(printed))
    fit = pcgam.gam(
        call.formula, table, family=call.family, knots=call.knots, seed=1, progress=False
    )
    if "in_r" not in table:
        return "fitted"
    own = fit.predict(prob=None)
    if "category" in own.dims:
        own = own.isel(category=0)
    gaps = (own["estimate"] - table["in_r"].to_numpy()) / own["sd"]
    return f"{np.sqrt(np.mean(gaps**2)):.2f}"


if __name__ == "__main__":
    print("| function | formula | family | gap |")
    for position in map(int, sys.argv[1:] or range(len(CALLS))):
        call = CALLS[position]
        print(f"| {call.function} | {call.formula} | {call.family} | {gap(call)} |", flush=True)
