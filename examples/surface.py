"""Temperature at JFK airport in 2013, as a surface over the day of the year and the hour."""

from pathlib import Path

import pcgam

# The hour that comes twice when the clocks go back is kept once, as a series has one row at a time.
weather = pcgam.datasets.load("weather").drop_duplicates(["day_of_year", "hour"])
# A warm spell lasts for days, and without ar1() it would be taken for the season. The summary notes
# that a little of the likeness between days remains.
formula = (
    "temp ~ te(day_of_year, hour, period=[None, 24], k=[10, 24], U=[9.5, 23.9, 20, 90])"
    " + ar1(24 * day_of_year + hour, U=0.99)"
)
fit = pcgam.gam(formula, weather, seed=1)
print(fit)

figure = fit.plot(scale="response")
figure.suptitle("Temperature (°F) at JFK airport, 2013")
path = Path("surface.png").resolve()
figure.savefig(path, dpi=110)
print(f"\nSaved the figure to {path}")
