"""Deaths follow heat at once, and cold after some days: a distributed lag, on simulated data."""

from pathlib import Path

import numpy as np
import pandas as pd

import pcgam

rng = np.random.default_rng(1)
days = pd.DataFrame({"date": pd.date_range("2015-01-01", "2020-12-31")})
season = -10 * np.cos(2 * np.pi * days["date"].dt.day_of_year / 365.25)
weather = pd.Series(rng.normal(0, 7, len(days))).ewm(alpha=0.4).mean()
days["temp"] = 12 + season + weather
heat = 0.002 * np.maximum(days["temp"] - 18, 0) ** 2
cold = 0.001 * np.maximum(12 - days["temp"], 0) ** 2
lags = np.arange(15)
of_heat = np.convolve(heat, np.exp(-lags / 1.5) / 2)[: len(days)]
of_cold = np.convolve(cold, np.exp(-(((lags - 6) / 3) ** 2)) / 5)[: len(days)]
days["deaths"] = rng.poisson(100 * np.exp(of_heat + of_cold))

# The first two weeks have no history, so a warning says that they serve only as that of later days.
fit = pcgam.gam("deaths ~ lagged(s(temp), 14, time=date)", days, family="poisson", seed=1)
print(fit)

print("\nRelative risk of two weeks at each temperature, against 15 degrees")
summed = fit.cumulative_effect("temp", at=[-3, 5, 22, 27], reference=15)
print(np.exp(summed[["estimate", "lower", "upper"]]).to_pandas().round(2))

figure = fit.plot()
figure.suptitle("Temperature and deaths (simulated data)")
path = Path("heat.png").resolve()
figure.savefig(path, dpi=110)
print(f"\nSaved the figure to {path}")
