"""The daily cycle of temperature at JFK airport in 2013, with one curve for each season."""

import pcgam

weather = pcgam.datasets.load("weather")
# Hours of the same day are alike, so each day has its own level.
fit = pcgam.gam("temp ~ season + s(hour, by=season) + (1 | day_of_year)", weather, seed=1)
print(fit)

figure = fit.plot("s(hour)", rug=False)
figure.suptitle("Temperature (°F) through the day at JFK airport, 2013")
figure.savefig("weather.png", dpi=110)
