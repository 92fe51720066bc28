"""Models of every family and kind of noise, each said to pcgam and to the twin."""

import functools
from dataclasses import replace

import numpy as np
from fit_cases import hasty_fit
from results_twin import Case, Transform, Twin
from results_twin_data import DATA, bounds_of, limited
from results_twin_terms import (
    curve,
    curve_by_level,
    curve_times,
    cycle,
    factor,
    fixed,
    group,
    intercept,
    offset,
)

RIGHT_SIDE = "g + s(x, k=7)"
TERMS = [intercept(), factor("g"), curve("x", 7)]
EXPOSED = f"{RIGHT_SIDE} + offset(log(exposure))"
EXPOSED_TERMS = [*TERMS, offset("log(exposure)")]
LOG = Transform(undo=np.exp, apply=np.log, slope=lambda value: 1 / value)


def line_in_z(parameter):
    return [intercept(f"{parameter}: "), fixed(f"{parameter}: z", "z")]


def plain(response, **options):
    return Case(f"{response} ~ {RIGHT_SIDE}", response, TERMS, options)


def exposed(response, **options):
    return Case(f"{response} ~ {EXPOSED}", response, EXPOSED_TERMS, options)


def with_formulas(response, parameters, **options):
    formulas = [f"{response} ~ {RIGHT_SIDE}", *(f"{name} ~ z" for name in parameters)]
    return Case(formulas, response, TERMS, options, {name: line_in_z(name) for name in parameters})


def hurdle(case, *ends):
    """Give the twin the mean's terms for each end, without any offset."""
    followed = {
        name: [intercept(f"{name}: "), factor("g", f"{name}: "), curve("x", 7, f"{name}: ")]
        for name in ends
    }
    return replace(case, own_terms=case.own_terms | followed)


def censored(column, **options):
    formula = f"{limited(column)} ~ {RIGHT_SIDE}"
    return Case(formula, f"{column}_shown", TERMS, options, bounds=bounds_of(column))


def binomial(**options):
    formula = f"cbind(wins, losses) ~ {RIGHT_SIDE}"
    return Case(formula, "wins", TERMS, {"family": "binomial", **options}, trials="trials")


TERM_CASES = {
    "parametric": Case(
        "y ~ g + x * z + I(x^2) + offset(z / 2)",
        "y",
        [
            intercept(),
            factor("g"),
            fixed("x", "x"),
            fixed("z", "z"),
            fixed("x:z", "x * z"),
            fixed("I(x^2)", "x ** 2"),
            offset("z / 2"),
        ],
    ),
    "by factor": Case(
        "y ~ g + s(x, by=g, k=6)", "y", [intercept(), factor("g"), curve_by_level("x", "g", 6)]
    ),
    "by number": Case(
        "y ~ s(x, k=7) + s(x, by=z, k=5)",
        "y",
        [intercept(), curve("x", 7), curve_times("x", "z", 5)],
    ),
    "cycle": Case(
        "y ~ s(log(x), k=7) + s(hour, period=24, k=6)",
        "y",
        [intercept(), curve("log(x)", 7), cycle("hour", 24, 6)],
    ),
    "groups": Case(
        f"y ~ {RIGHT_SIDE} + (1 | site) + (0 + z | batch)",
        "y",
        [*TERMS, group("site"), group("batch", by="z")],
    ),
    "two bars": Case(
        f"two_bars ~ {RIGHT_SIDE} + (z | site) + (z | batch)",
        "two_bars",
        [*TERMS, group("site"), group("site", by="z"), group("batch"), group("batch", by="z")],
    ),
    "counts in groups": Case(
        f"count ~ {EXPOSED} + (1 | site)",
        "count",
        [*EXPOSED_TERMS, group("site")],
        {"family": "poisson"},
    ),
    "tensor": Case("amount ~ te(x, z, k=4)", "amount", None, {"family": "gamma"}),
    "isotropic": Case("y ~ s(x, z, k=12)", "y", None),
    "random curves": Case("y ~ s(x, k=7) + (s(x, k=4) | site)", "y", None),
    "map": Case(
        "y ~ s(x, k=7) + mrf(g, graph=path)",
        "y",
        None,
        {"context": {"path": {"a": ["b"], "b": ["a", "c"], "c": ["b"]}}},
    ),
}

FAMILY_CASES = {
    "gaussian": plain("y", weights="weight"),
    "gaussian, log link": plain("level", link="log", weights="weight"),
    "known sigma": plain("y", sigma=0.7, weights="weight"),
    "sigma by level": plain("y", sigma="~ g", weights="weight"),
    "sigma formula": Case(
        [f"y ~ {RIGHT_SIDE}", "sigma ~ s(z, k=5) + (1 | batch) + offset(log(exposure))"],
        "y",
        TERMS,
        {"weights": "weight"},
        {
            "sigma": [
                intercept("sigma: "),
                curve("z", 5, "sigma: "),
                group("batch", prefix="sigma: "),
                offset("log(exposure)"),
            ]
        },
    ),
    "student_t": plain("heavy", family="student_t", weights="weight"),
    "student_t by level": plain("heavy", family="student_t", sigma="~ g"),
    "student_t formula": with_formulas("heavy", ["sigma"], family="student_t"),
    "gamma": exposed("amount", family="gamma", weights="weight"),
    "gamma formula": with_formulas("amount", ["shape"], family="gamma", weights="weight"),
    "tweedie": plain("rain", family="tweedie", weights="weight"),
    "tweedie formula": with_formulas("rain", ["dispersion"], family="tweedie"),
    "beta": plain("share", family="beta"),
    "beta formula": with_formulas("share", ["shape"], family="beta"),
    "poisson": exposed("count", family="poisson"),
    "poisson, fractional weights": exposed("count", family="poisson", weights="exposure"),
    "negative_binomial": exposed("count", family="negative_binomial"),
    "negative_binomial formula": with_formulas("count", ["shape"], family="negative_binomial"),
    "inflated poisson": exposed("sparse", family="zero_inflated_poisson"),
    "inflated negative_binomial": exposed("sparse", family="zero_inflated_negative_binomial"),
    "inflated formulas": with_formulas(
        "sparse", ["shape", "zero"], family="zero_inflated_negative_binomial"
    ),
    "lognormal": exposed("positive", family="lognormal", weights="weight"),
    "skewed": plain("heavy", family="sinh_arcsinh", weights="weight"),
    "skewed formulas": with_formulas("y", ["sigma", "skew"], family="sinh_arcsinh"),
    "hurdle gamma": hurdle(exposed("catch", family="hurdle_gamma"), "zero"),
    "hurdle lognormal": with_formulas("catch", ["sigma", "zero"], family="hurdle_lognormal"),
    "hurdle poisson": hurdle(exposed("sparse", family="hurdle_poisson"), "zero"),
    "hurdle negative_binomial": with_formulas(
        "sparse", ["zero", "shape"], family="hurdle_negative_binomial"
    ),
    "zeros and ones": hurdle(plain("cover", family="zero_one_beta"), "zero", "one"),
    "logit": binomial(),
    "probit": binomial(link="probit"),
    "cloglog": binomial(link="cloglog"),
    "proportion": Case(
        f"wins / trials ~ {RIGHT_SIDE}",
        "wins",
        TERMS,
        {"family": "binomial", "weights": "trials"},
        trials="trials",
    ),
    "bernoulli": plain("event", family="bernoulli"),
}

REPEATED_CASES = {
    "repeated counts": exposed("count", family="negative_binomial", weights="copies"),
    "repeated shares": plain("share", family="beta", weights="copies"),
    "repeated catches": hurdle(plain("catch", family="hurdle_gamma", weights="copies"), "zero"),
    "repeated trials": binomial(weights="copies"),
}

TRANSFORMED_CASES = {
    "log": Case(f"log(positive) ~ {RIGHT_SIDE}", "log(positive)", TERMS, transform=LOG),
    "falling": Case(
        f"3 - 2 * log10(positive) ~ {RIGHT_SIDE}",
        "3 - 2 * log(positive) / log(10)",
        TERMS,
        {"weights": "weight"},
        transform=Transform(
            undo=lambda value: 10 ** ((3 - value) / 2),
            apply=lambda value: 3 - 2 * np.log10(value),
            slope=lambda value: -2 / (value * np.log(10)),
            rising=False,
        ),
    ),
    "inverse root": Case(
        f"1 / sqrt(level) ~ {RIGHT_SIDE}",
        "level ** -0.5",
        TERMS,
        transform=Transform(
            undo=lambda value: value**-2,
            apply=lambda value: value**-0.5,
            slope=lambda value: -0.5 * value**-1.5,
            rising=False,
        ),
    ),
    "rescaled gamma": Case(
        f"positive / 50 ~ {RIGHT_SIDE}",
        "positive / 50",
        TERMS,
        {"family": "gamma"},
        transform=Transform(
            undo=lambda value: value * 50,
            apply=lambda value: value / 50,
            slope=lambda value: np.full_like(value, 1 / 50),
        ),
    ),
    "censored log": Case(
        f"censored(log(positive_shown), left=positive_low) ~ {RIGHT_SIDE}",
        "log(positive_shown)",
        TERMS,
        bounds=("log_lower", "log(positive_upper)"),
        transform=LOG,
    ),
}

CENSORED_CASES = {
    "censored gaussian": censored("y", weights="weight"),
    "censored student_t": censored("heavy", family="student_t", weights="weight"),
    "censored gamma": censored("amount", family="gamma", weights="weight"),
    "censored lognormal": censored("amount", family="lognormal", weights="weight"),
    "censored skewed": censored("y", family="sinh_arcsinh"),
    "left-censored gamma": censored("positive", family="gamma"),
    "interval": Case(
        f"interval(least, most) ~ {RIGHT_SIDE}",
        "amount",
        TERMS,
        {"family": "gamma"},
        bounds=("least", "most"),
    ),
}

SERIAL_CASES = {
    "serial": Case(
        f"drifting ~ {RIGHT_SIDE} + ar1(time)", "drifting", TERMS, series=("time", None)
    ),
    "serial by": Case(
        [f"drifting ~ {RIGHT_SIDE} + ar1(time, by=g)", "sigma ~ z"],
        "drifting",
        TERMS,
        {"weights": "exposure"},
        {"sigma": line_in_z("sigma")},
        series=("time", "g"),
    ),
    "serial, censored": Case(
        f"{limited('drifting')} ~ {RIGHT_SIDE} + ar1(time, by=g)",
        "drifting_shown",
        TERMS,
        bounds=bounds_of("drifting"),
        series=("time", "g"),
    ),
}

INDEPENDENT_CASES = TERM_CASES | FAMILY_CASES | REPEATED_CASES | TRANSFORMED_CASES | CENSORED_CASES
CASES = INDEPENDENT_CASES | SERIAL_CASES


@functools.cache
def fit_and_twin(name):
    case = CASES[name]
    fit = hasty_fit(case.formula, DATA, **case.options)
    return fit, Twin(case, fit, DATA)
