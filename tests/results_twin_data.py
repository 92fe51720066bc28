"""Simulated data with a response for every family and kind of noise, for the twin of the results."""

import numpy as np
import pandas as pd
from scipy import special


def serial_noise(time, series, rng):
    correlation = 0.8 ** np.abs(time[:, None] - time) * (series[:, None] == series)
    return np.linalg.cholesky(correlation) @ rng.standard_normal(len(time))


def correlated_effects(count, correlation, sd, rng):
    return sd * rng.multivariate_normal([0, 0], [[1, correlation], [correlation, 1]], count)


def simulated(n=120, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.uniform(1, 7, n)
    z = rng.normal(0.5, 1, n)
    level = rng.integers(3, size=n)
    site = rng.permutation(n) % 12
    batch = rng.permutation(n) % 10
    time = rng.permutation(np.cumsum(rng.choice([0.25, 0.5, 1.25], n)))
    weight = np.exp(rng.uniform(-0.7, 2, n))
    exposure = rng.uniform(1, 3, n)
    trials = rng.integers(3, 12, n)
    signal = np.sin(x) + 0.3 * level
    site_effect = rng.normal(0, 0.6, 12)[site]
    by_site = correlated_effects(12, 0.95, 1.0, rng)[site]
    by_batch = correlated_effects(10, -0.95, 0.5, rng)[batch]
    bars = by_site[:, 0] + by_site[:, 1] * z + by_batch[:, 0] + by_batch[:, 1] * z
    y = signal + site_effect + rng.normal(0, 0.6, n) / np.sqrt(weight)
    drifting = signal + 0.6 * serial_noise(time, level, rng)
    amount = rng.gamma(2 * weight, np.exp(signal) / (2 * weight))
    jumps = rng.poisson(0.7 * weight * np.exp(signal / 2))
    chance = special.expit(signal - 0.3)
    count = rng.poisson(exposure * np.exp(1 + signal + site_effect))
    kept = rng.random(n) > special.expit(z - 1.5)
    wins = rng.binomial(trials, chance)
    columns = {
        "x": x,
        "z": z,
        "hour": rng.uniform(0, 24, n),
        "time": time,
        "g": np.array(["a", "b", "c"])[level],
        "site": [f"s{each}" for each in site],
        "batch": [f"b{each}" for each in batch],
        "weight": weight,
        "copies": rng.integers(1, 5, n),
        "exposure": exposure,
        "trials": trials,
        "y": y,
        "positive": np.exp(y),
        "level": 3 * np.exp(signal / 2) + rng.normal(0, 0.5, n),
        "heavy": signal + 0.4 * rng.standard_t(4, n) / np.sqrt(weight),
        "two_bars": signal + bars + rng.normal(0, 0.3, n),
        "drifting": drifting,
        "amount": amount,
        "rain": rng.gamma(jumps, np.exp(signal / 2) / (0.7 * weight)),
        "share": rng.beta(8 * chance, 8 * (1 - chance)),
        "count": count,
        "sparse": count * kept,
        "wins": wins,
        "losses": trials - wins,
        "event": (rng.random(n) < chance).astype(int),
    }
    table = pd.DataFrame(columns, index=np.arange(n)[::-1] + 100)
    table["catch"] = amount * kept
    table["cover"] = np.where(chance * z > 0.7, 1, table["share"]) * kept
    add_limits(table, "y", low=rng.choice([-0.5, 0.0], n), high=1.3)
    add_limits(table, "positive", low=rng.choice([0.6, 1.0], n), high=np.inf)
    table["log_lower"] = np.log(table["positive_shown"]).mask(table["positive_low"], -np.inf)
    add_limits(table, "heavy", low=-np.inf, high=1.0)
    add_limits(table, "drifting", low=-0.3, high=1.5)
    add_limits(table, "amount", low=rng.choice([0.5, 1.0], n), high=2.5)
    # Rows that are known exactly, within a unit, or only on one side.
    is_exact = rng.random(n) < 0.4
    table["least"] = np.where(is_exact, amount, np.floor(amount).clip(max=4))
    table["most"] = np.where(is_exact, amount, np.where(amount > 4, np.inf, np.ceil(amount)))
    return table


def add_limits(table, column, low, high):
    """Add a column as an instrument with limits would show it, and the bounds that this implies."""
    shown = table[column].clip(low, high)
    table[f"{column}_shown"] = shown
    table[f"{column}_low"] = table[column] < low
    table[f"{column}_high"] = table[column] > high
    table[f"{column}_lower"] = shown.mask(table[f"{column}_low"], -np.inf)
    table[f"{column}_upper"] = shown.mask(table[f"{column}_high"], np.inf)


def limited(column):
    return f"censored({column}_shown, left={column}_low, right={column}_high)"


def bounds_of(column):
    return f"{column}_lower", f"{column}_upper"


DATA = simulated()

# Other rows of the same groups. Two lie beyond the fitted range, and one in the next cycle.
NEW = simulated(24, seed=1).set_axis([f"new {each}" for each in range(24)])
NEW.loc[["new 0", "new 1"], "x"] = [0.8, 7.2]
NEW.loc["new 2", "hour"] = 29.0
