"""Arguments that users bring from mgcv, brms and nlme, and what to write in their place."""

ADVICE = {
    **dict.fromkeys(
        ["U", "alpha", "k", "prior"], "It goes inside the term, as in s(x, k=20, U=8)."
    ),
    "method": "Smoothness is always sampled under its prior, so there is nothing to choose.",
    "offset": "It goes in the formula, as in y ~ s(x) + offset(log(hours)).",
    **dict.fromkeys(
        ["rho", "correlation", "autocor", "AR_start", "AR.start"],
        "Serial noise goes in the formula, as in y ~ s(x) + ar1(time, by=series). Its rho is estimated.",
    ),
    **{
        name: f"Give it a formula: ['y ~ s(x)', '{name} ~ s(x)']."
        for name in ("shape", "dispersion", "zero")
    },
    "iter": "Write draws=, which counts each chain's draws after warm-up.",
    "gamma": "For smoother curves lower U inside the term, as in s(x, U=5).",
    "select": "The prior already shrinks each curve towards a line. To see whether a term is "
    "needed at all, fit without it too, and use pcgam.compare().",
    "sp": "Smoothness is sampled under its prior. Set that inside the term, as in s(x, U=8).",
    "scale": "For a known noise sd, pass sigma= the square root of mgcv's scale. For counts that "
    "vary too much, use family='negative_binomial'.",
    "knots": "Knots are equally spaced. Inside the term, k= sets their number and period= a cycle.",
    "subset": "Select the rows first, and pass that table.",
    "random": "Random effects go in the formula, as in y ~ s(x) + (1 | g).",
    "warmup": "Warm-up is chosen by the sampler, and is not counted in draws=.",
    **dict.fromkeys(["discrete", "cores", "nthreads", "control"], "Nothing needs it. Remove it."),
}
