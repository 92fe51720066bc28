"""Simulated tables with one fault each, and how the advice on that fault is followed."""

from dataclasses import replace

import numpy as np
import pandas as pd
from advice_following import Call, family, noise_prior, pasted, swapped, without_options
from scipy import signal, special

import pcgam


def table(y, n=300, seed=0, **columns):
    """Return x from 0 to 1 at random, t in steps, a factor g, and y as a function of them."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {"x": rng.random(n), "t": np.arange(n), "g": rng.permutation(np.resize(["a", "b"], n))}
    )
    data = data.assign(**columns)
    return data.assign(y=y(data, rng))


def noise(data, rng):
    return rng.normal(size=len(data))


def serial(data, rng):
    return signal.lfilter([1], [1, -0.7], noise(data, rng))


def regional(data, rng):
    return serial(data, rng) + serial(data, rng)[data.t]


def slow_with_error(data, rng):
    return signal.lfilter([0.3], [1, -0.95], noise(data, rng)) + noise(data, rng)


def waves(count):
    return lambda d, rng: np.sin(2 * np.pi * count * d.x) + 0.2 * noise(d, rng)


def skewed(d, rng):
    return rng.gamma(6, np.exp(3 * d.x) / 6)


def monthly(d, rng):
    return np.cos(2 * np.pi * d.t / 12) + 0.5 * noise(d, rng)


def yearly(d, rng):
    return 2 * np.sin(2 * np.pi * d.t * 7 / 365.25) + 0.5 * noise(d, rng)


def sharp_season(d, rng):
    return np.exp(4 * (np.cos(2 * np.pi * d.year) - 1)) + 0.25 * noise(d, rng)


def rush_hours(d, rng):
    angle = 2 * np.pi * d.t / 24
    return 0.6 * np.cos(angle) + np.cos(2 * angle) + 0.4 * noise(d, rng)


YEARS = np.sort(np.random.default_rng(1).uniform(1990, 2010, 300))
SHUFFLED_SERIAL = table(serial).sample(frac=1, random_state=0)
LONG_NAME = "days since the first visit to the upper reach of the river, as the log has it"
PANEL = {"g": np.repeat(list("abcdef"), 50), "x": np.tile(np.linspace(0, 1, 50), 6)}
STATIONS = {"g": np.repeat(list("abcde"), 60), "t": np.tile(np.arange(60), 5)}
PLANTS = {"g": np.repeat(list("abcdefgh"), 30), "dose": np.repeat(["low", "high"], 120)}
REPORTED = table(lambda d, rng: np.exp(d.x + noise(d, rng)).round(2))
MONTHS = table(monthly, month=np.arange(300) % 12 + 1)

# Each case is a call, the words that name its fault, and how the advice is followed.
CASES = {
    "a low U": (
        Call("y ~ s(x, U=3)", table(waves(2))),
        "against U",
        swapped("U=3", r"Try\s(U=[\d.]+)"),
    ),
    "a small k, with a prior of one's own": (
        Call("y ~ s(x, k=6, prior=gamma(1, 0.01))", table(waves(1.5))),
        "against k",
        swapped("k=6, prior=gamma(1, 0.01)", r"(k=\d+,\sU=\d+)\sin\splace\sof\sprior="),
    ),
    "a small k": (
        Call("y ~ s(x, k=6)", table(waves(1.5))),
        "against k",
        swapped("k=6", r"Try\s(k=\d+,\sU=\d+)"),
    ),
    "coarse knots": (
        Call("y ~ s(z)", table(waves(0.5), z=lambda d: np.exp(12 * d.x))),
        "too coarse",
        swapped("z", r"Try\s(\S+)\sin\splace"),
    ),
    "serial noise": (Call("y ~ s(t)", SHUFFLED_SERIAL), "are correlated", pasted("ar1")),
    "serial noise, with both kinds of quote": (
        Call("""y ~ s(t, k=5) + I(g == "a") + x:I(g == 'b')""", SHUFFLED_SERIAL),
        "are correlated",
        pasted("ar1"),
    ),
    "serial noise, with a long name": (
        Call(f"y ~ s(`{LONG_NAME}`)", SHUFFLED_SERIAL.rename(columns={"t": LONG_NAME})),
        "are correlated",
        pasted("ar1"),
    ),
    "noise that stations share": (
        Call("y ~ g + t + ar1(t, by=g)", table(regional, **STATIONS)),
        "are correlated",
        pasted("ar1(t, by=g) + ar1(t, latent=TRUE)"),
    ),
    "noise that stations share, and each one's own": (
        Call("y ~ g + t", table(regional, **STATIONS).sort_values("t")),
        "are correlated",
        pasted("t + ar1(t, by=g) + ar1(t, latent=TRUE)"),
    ),
    "slow noise that a curve takes up": (
        Call("y ~ s(t) + ar1(t)", table(slow_with_error, n=500)),
        "are correlated",
        pasted("s(t) + ar1(t, latent=TRUE)"),
    ),
    "field duplicates": (
        Call("y ~ ar1(z)", table(noise, n=126, z=np.r_[0:120, np.arange(0, 120, 20) + 1e-4])),
        "are correlated",
        pasted("ar1(z, latent=TRUE)"),
    ),
    "serial counts": (
        Call(
            "y ~ s(t)",
            table(lambda d, rng: rng.poisson(10 * np.exp(0.3 * serial(d, rng)))),
            {"family": "poisson"},
        ),
        "are correlated|overdispersion",
        pasted("ar1(t)"),
    ),
    "a date that the formula does not use": (
        Call("y ~ x", SHUFFLED_SERIAL.assign(t=pd.to_datetime(SHUFFLED_SERIAL.t, unit="D"))),
        "are correlated",
        pasted("ar1(t)"),
    ),
    "a group that the formula does not use": (
        Call(
            "y ~ x",
            table(
                lambda d, rng: noise(d, rng)[d.t % 20] + noise(d, rng),
                plot=[f"p{i % 20}" for i in range(300)],
            ),
        ),
        "are correlated",
        pasted("(1 | plot)"),
    ),
    "a pattern on a map": (
        Call(
            "y ~ s(x, z, k=20)",
            table(
                lambda d, rng: np.sin(9.5 * d.x) * np.cos(9.5 * d.z) + 0.2 * noise(d, rng),
                z=np.random.default_rng(9).random(300),
            ),
        ),
        "are correlated",
        pasted("k=40"),
    ),
    "a missed signal": (Call("y ~ s(x, k=5)", table(waves(3))), "are correlated", pasted("k=30")),
    "a missed signal in a trend that follows a cycle": (
        Call(
            "y ~ s(t, period=12, k=8) + s(t, k=5)",
            table(lambda d, rng: monthly(d, rng) + 2 * np.sin(d.t / 16)),
        ),
        "are correlated",
        pasted("k=30"),
    ),
    "a missed signal in mgcv's random curves": (
        Call("y ~ s(g, x, bs='fs', k=5)", table(waves(3), **PANEL)),
        "are correlated",
        pasted("k=30"),
    ),
    "a missed year of months": (Call("y ~ s(t)", MONTHS), "repeat along", pasted("period=12)")),
    "a missed day with two peaks": (
        Call("y ~ t", table(rush_hours)),
        "repeat along|are correlated",
        pasted("period=24)"),
    ),
    "a missed season at uneven times": (
        Call("y ~ s(year, k=120)", table(sharp_season, year=YEARS)),
        "repeat along|are correlated",
        pasted("period=1)"),
    ),
    "a missed season, by a first-order prior": (
        Call("y ~ s(year, k=240)", table(sharp_season, year=YEARS)),
        "are correlated",
        pasted("order=1"),
    ),
    "a season that the trend chases": (
        Call("y ~ s(t)", table(yearly, n=520)),
        "repeat along|against k",
        pasted("period=52.1"),
    ),
    "a season that the trend follows": (
        Call("y ~ s(t)", table(yearly, n=365)),
        "repeat along|against [Uk]",
        pasted("period=52.1"),
    ),
    "opposite seasons": (
        Call("y ~ s(t, by=g)", table(lambda d, rng: monthly(d, rng) * np.where(d.g == "a", 1, -1))),
        "repeat along",
        pasted("by=g, period=12)"),
    ),
    "a stuck sensor": (
        Call(
            "y ~ g + x",
            table(lambda d, rng: np.where((d.g == "a") & (d.x > 0.7), 50, 0) + noise(d, rng)),
            {"family": "student_t"},
        ),
        "for outliers",
        lambda call, advice: replace(call, data=call.data[call.data.y < 20]),
    ),
    "a code for missing": (
        Call("y ~ x", table(lambda d, rng: np.where(d.t < 40, -999, noise(d, rng)))),
        "code for missing",
        lambda call, advice: replace(call, data=call.data.replace(-999, np.nan)),
    ),
    "remarks of both sides, and one unknown": (
        Call("censored(y, left=mark) ~ x", table(noise, mark=["<", ">", "B", "=", "="] * 60)),
        "must be true or false",
        swapped("left=mark", r"write (left=mark == '<', right=mark == '>')"),
    ),
    "a spread by level": (
        Call("y ~ x + g", table(lambda d, rng: noise(d, rng) * np.where(d.g == "a", 1, 4))),
        "spread of the residuals",
        pasted("sigma ~"),
    ),
    "a spread by level, against a known sigma": (
        Call(
            "y ~ x + g",
            table(lambda d, rng: noise(d, rng) * np.where(d.g == "a", 1, 4)),
            {"sigma": 2},
        ),
        "spread of the residuals",
        pasted("sigma ~"),
    ),
    "a spread that grows, by a logarithm": (
        Call("biological_mass ~ s(x)", table(skewed).rename(columns={"y": "biological_mass"})),
        "spread of the residuals",
        swapped("biological_mass", r"try\s(log\(\w+\))"),
    ),
    "a spread that grows, by a family": (
        Call("y ~ s(x) + g", table(skewed), {"sigma": "~ g"}),
        "spread of the residuals",
        family(),
    ),
    "overdispersed counts": (
        Call("y ~ x", table(lambda d, rng: rng.poisson(3 * skewed(d, rng))), {"family": "poisson"}),
        "overdispersion",
        family(),
    ),
    "too many zeros among counts": (
        Call(
            "y ~ x",
            table(lambda d, rng: rng.poisson(9, 300) * (rng.random(300) < 0.7)),
            {"family": "poisson"},
        ),
        "too many zeros",
        family(1),
    ),
    "zeros among amounts": (
        Call("y ~ x", table(lambda d, rng: rng.gamma(2 * rng.poisson(1 + d.x))), {"sigma": 3}),
        "exactly zero",
        family(),
    ),
    "a pile at a limit": (
        Call("log(y) ~ x", REPORTED.assign(y=REPORTED.y.clip(lower=0.85))),
        "never below",
        swapped("log(y)", r"response\s(censored.*\))"),
    ),
    "non-detects as text": (
        Call("log(y) ~ x", REPORTED.assign(y=[v if v > 0.85 else "<0.85" for v in REPORTED.y])),
        "Error",
        swapped("log(y)", r"write (censored.*\))"),
    ),
    "shares rounded to an end": (
        Call(
            "y ~ x",
            table(lambda d, rng: special.expit(-4 + 2 * noise(d, rng)).round(3)),
            {"family": "beta"},
        ),
        "exactly 0 or 1",
        swapped("y", r"(clip\(y, 0.0005, 0.9995\))"),
    ),
    "a factor confounded with cycles by level": (
        Call("y ~ dose + s(x, by=g, k=6, period=1)", table(waves(1), n=240, **PLANTS)),
        "confounded",
        swapped("s(x, by=g, k=6, period=1)", r"write\s(s\(x, period=1\)[\s\S]*?\| g\))"),
    ),
    "a level with too few values": (
        Call("y ~ s(x, by=site)", table(waves(1), site=["a", "b", "c"] * 99 + ["a", "d", "d"])),
        "distinct values",
        swapped("s(x, by=site)", r"write (.*)\."),
    ),
    "a prior against the data": (
        Call(
            "y ~ x",
            table(lambda d, rng: 700 + noise(d, rng)),
            {"coef_prior": pcgam.normal(0, 1)},
        ),
        "conflicts with the data",
        without_options,
    ),
    "noise that could vanish": (
        Call("y ~ s(x)", table(lambda d, rng: 700 * (1 + d.x), n=40)),
        "perfect fit",
        noise_prior,
    ),
    "mgcv's cycle of months": (
        Call("y ~ s(month, bs='cc', k=8)", MONTHS),
        "bs='cc'",
        swapped("s(month, bs='cc', k=8)", r"write (s\(month, k=8, period=12\))"),
    ),
    "mgcv's cycle in a surface": (
        Call("y ~ te(month, x, bs=c('cc', 'ps'))", MONTHS),
        "bs='cc'",
        swapped("te(month, x, bs=c('cc', 'ps'))", r"write (te.*period=\[12, None\]\))"),
    ),
    "mgcv's other bases": (
        Call("y ~ s(x, bs='ad', k=12, by=g)", table(waves(1))),
        "bs='ad'",
        swapped("s(x, bs='ad', k=12, by=g)", r"write (s\(x, k=12, by=g\))"),
    ),
    "skewed noise": (
        Call("y ~ x", table(lambda d, rng: d.x - np.exp(0.4 * noise(d, rng)))),
        "skewed|heavy tails",
        family(),
    ),
    "skewed amounts": (
        Call("y ~ x", table(lambda d, rng: np.exp(0.4 * noise(d, rng)))),
        "skewed|heavy tails",
        swapped("y", r"or\s(\S+)\sleft"),
    ),
    "amounts more skewed than a Gamma's": (
        Call("y ~ x", table(lambda d, rng: np.exp(rng.gamma(2, 0.3, 300))), {"family": "gamma"}),
        "skewed|heavy tails",
        lambda call, advice: family()(swapped("y", r"with\s(\S+)\sleft")(call, advice), advice),
    ),
    "heavy tails": (
        Call("y ~ x", table(lambda d, rng: d.x + rng.laplace(size=len(d)))),
        "skewed|heavy tails",
        family(),
    ),
    "zeros that do not follow the amounts": (
        Call(
            "y ~ x",
            table(lambda d, rng: rng.gamma(2, size=300) * (rng.random(300) < d.x) / d.x),
            {"family": "tweedie"},
        ),
        "zeros",
        family(),
    ),
    "too few zeros": (
        Call(
            "y ~ x",
            table(lambda d, rng: np.maximum(rng.poisson(1.2, 300), rng.random(300) < 0.8)),
            {"family": "poisson"},
        ),
        "zeros",
        family(),
    ),
    "zeros under the Gamma": (
        Call("y ~ x", table(lambda d, rng: skewed(d, rng) * (d.t % 3 > 0)), {"family": "gamma"}),
        "is zero in",
        family(1),
    ),
    "ones under the beta": (
        Call(
            "y ~ x",
            table(lambda d, rng: np.where(d.t % 5, rng.beta(2, 2, 300), 1)),
            {"family": "beta"},
        ),
        "exactly 0 or 1",
        family(1),
    ),
    "another name for a family": (
        Call("y ~ x", table(noise), {"family": "normal"}),
        "not known",
        family(1),
    ),
}
