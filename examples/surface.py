"""Temperature at JFK airport in 2013, as a surface over the day of the year and the hour."""

import pcgam

weather = pcgam.datasets.load("weather")
# Each day has its own level, so that a warm spell is not taken for the season. The summary notes
# that the yearly curve would use more splines.
formula = "temp ~ te(day_of_year, hour, period=[None, 24], k=[10, 20]) + (1 | day_of_year)"
fit = pcgam.gam(formula, weather, seed=1)
print(fit)

figure = fit.plot(scale="response")
figure.suptitle("Temperature (°F) at JFK airport, 2013")
figure.savefig("surface.png", dpi=110)
