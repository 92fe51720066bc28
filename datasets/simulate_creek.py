"""Simulate ``creek.csv``: phosphate at two stations, as a laboratory would report it.

Every number is invented. The true log concentration has a yearly cycle and a fall in the middle years,
its noise has an sd of 0.45 and a correlation of 0.5 over 30 days, and the detection limit halves once.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

SEED = 2004
LEVELS = {"upper": np.log(0.035), "lower": np.log(0.06)}


def simulate() -> pd.DataFrame:
    """Return 18 years of roughly monthly visits, a tenth of them missed."""
    rng, visits = np.random.default_rng(SEED), []
    for station, level in LEVELS.items():
        days = np.round(30.4 * np.arange(216) + rng.uniform(3, 18, 216))[rng.random(216) > 0.1]
        correlation = 0.5 ** (np.abs(days[:, None] - days) / 30)
        noise = 0.45 * np.linalg.cholesky(correlation) @ rng.normal(size=len(days))
        years = days / 365.25
        mean = level - 1.0 * expit((years - 9) / 0.8) - 0.45 * np.cos(2 * np.pi * (years - 0.1))
        values, limits = np.exp(mean + noise), np.where(years < 11, 0.02, 0.01)
        text = [f"<{low}" if v < low else f"{v:.3f}" for v, low in zip(values, limits, strict=True)]
        dates = pd.Timestamp("2004-01-01") + pd.to_timedelta(days, "D")
        visits.append(pd.DataFrame({"station": station, "date": dates, "phosphate": text}))
    return pd.concat(visits, ignore_index=True)


if __name__ == "__main__":
    simulate().to_csv(Path(__file__).with_name("creek.csv"), index=False)
