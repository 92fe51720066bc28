"""Simulate ``river.csv``: nitrate along a river, in the design of Ventrucci and Rue's application.

Their measurements from the Oglio are not public. Every number here is invented, to show the
patterns that they describe: a stable upper reach, enrichment in the middle one, a summer curve that
rises fast and then falls, more scatter in spring and autumn, and a few autumn outliers upstream.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

SEED = 2016
NOISE_SD = {"winter": 0.13, "spring": 0.24, "summer": 0.15, "autumn": 0.24}


def log_nitrate(season: str, km: np.ndarray) -> np.ndarray:
    """Return the true mean of log nitrate."""
    return {
        "winter": 1.35 + 1.25 * expit((km - 62) / 20),
        "spring": 1.15 + 1.20 * expit((km - 56) / 16),
        "summer": 0.85 + 1.80 * expit((km - 40) / 12) - 0.70 * expit((km - 112) / 18),
        "autumn": 1.00 + 1.45 * expit((km - 54) / 15),
    }[season]


def simulate() -> pd.DataFrame:
    """Return 48 stations in 4 seasons of 3 years."""
    rng = np.random.default_rng(SEED)
    km = np.linspace(0, 150, 48)
    km[1:-1] += rng.uniform(-1.2, 1.2, 46)
    km = km.round(1)
    stations = [f"S{number:02d}" for number in range(1, 49)]
    visits = []
    for year in (2010, 2011, 2012):
        for season, sd in NOISE_SD.items():
            values = log_nitrate(season, km) + rng.normal(0, sd, 48)
            if season == "autumn":
                values[rng.integers(12)] -= rng.uniform(0.5, 0.8)
            columns = {"season": season, "stream": km, "station": stations, "year": year}
            visits.append(pd.DataFrame({"no3": np.exp(values).round(3), **columns}))
    return pd.concat(visits, ignore_index=True)


if __name__ == "__main__":
    simulate().to_csv(Path(__file__).with_name("river.csv"), index=False)
