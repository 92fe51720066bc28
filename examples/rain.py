"""Daily rain at JFK airport in 2013, which is positive or exactly zero, against the day's humidity."""

from pathlib import Path

import matplotlib.pyplot as plt

import pcgam

weather = pcgam.datasets.load("weather")
days = weather.groupby("day_of_year").agg(rain=("precip", "sum"), humidity=("humid", "mean"))
fit = pcgam.gam("rain ~ s(humidity)", days, family="tweedie", seed=1)
print(fit)

wet = days.query("rain > 0")
fits = {
    "gamma": pcgam.gam("rain ~ s(humidity)", wet, family="gamma", seed=1),
    "lognormal": pcgam.gam("log(rain) ~ s(humidity)", wet, seed=1),
}
# One storm brought four inches. The Gamma fit leans on that day, and compare warns of it.
print("\nOn wet days alone:", pcgam.compare(fits)[["elpd_diff", "se_diff"]].round(1), sep="\n")

figure, axes = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
fit.plot(scale="response", ax=axes[0])
fit.plot_quantiles(q=[0.5, 0.9, 0.99], ax=axes[1])
figure.suptitle("Daily rain (inches) at JFK airport, 2013")
path = Path("rain.png").resolve()
figure.savefig(path, dpi=110)
print(f"\nSaved the figure to {path}")
