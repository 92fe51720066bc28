"""The daily cycle of temperature at JFK airport in 2013, with one curve for each season."""

from pathlib import Path

import pcgam

# The hour that comes twice when the clocks go back is kept once, as a series has one row at a time.
weather = pcgam.datasets.load("weather").drop_duplicates(["day_of_year", "hour"])
# One hour is much like the last, so the noise is serial, and its prior allows a high correlation.
formula = "temp ~ s(hour, by=season, period=24, U=23.5) + ar1(24 * day_of_year + hour, U=0.99)"
fit = pcgam.gam(formula, weather, seed=1)
print(fit)

figure = fit.plot("s(hour)", rug=False)
figure.suptitle("Temperature (°F) through the day at JFK airport, 2013")
path = Path("weather.png").resolve()
figure.savefig(path, dpi=110)
print(f"\nSaved the figure to {path}")
