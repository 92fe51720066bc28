"""From a monitoring table to a report's table and figure, on simulated data."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import pcgam

STANDARD = 1.5  # mg/L

# Twenty years of nitrate, every two weeks. It falls after 2008, peaks in winter, and rises with flow.
rng = np.random.default_rng(1)
samples = pd.DataFrame({"date": pd.date_range("2001-01-08", "2020-12-31", freq="14D")})
samples["year"] = samples["date"].dt.year
samples["day"] = samples["date"].dt.day_of_year
samples["time"] = samples["year"] + samples["day"] / 365.25
wetness = rng.normal(0, 0.4, 20)[samples["year"] - 2001]
samples["flow"] = np.exp(2 + wetness + rng.normal(0, 0.5, len(samples)))
fall = 0.4 / (1 + np.exp(2011 - samples["time"]))
season = 0.25 * np.cos(2 * np.pi * (samples["day"] - 35) / 365.25)
noise = rng.normal(0, 0.15, len(samples))
samples["nitrate"] = np.exp(0.2 * np.log(samples["flow"]) - fall + season + noise)

fit = pcgam.gam("log(nitrate) ~ s(time) + s(day, period=365.25) + s(log(flow))", samples, seed=1)
print(fit)

# Each year's mean is over the flows and seasons of the whole record, so wet years do not stand out.
years = {"time": {year: year + 0.5 for year in range(2001, 2021)}}
adjusted = fit.marginal_means(years, original_scale="mean")
table = adjusted.to_dataframe()[["estimate", "lower", "upper"]].rename_axis("year")
table["as sampled"] = fit.predict(by="year", original_scale="mean")["estimate"]
table["share above standard"] = fit.exceedance(STANDARD, by="year", original_scale=True)
print(f"\nFlow-adjusted mean nitrate, mg/L\n{table.round(2)}\n")

decades = {"time": {"2011-20": np.arange(2011.5, 2021), "2001-10": np.arange(2001.5, 2011)}}
ratio = fit.marginal_means(decades, pairs=True, ratio=True, original_scale="mean").squeeze()
change = 100 * (ratio - 1)
print(
    f"From one decade to the next, the mean changed by {change['estimate']:.0f}% "
    f"(95% interval {change['lower']:.0f} to {change['upper']:.0f})."
)
peak = fit.peak("day")
print(f"It peaks on day {peak['estimate']:.0f} ({peak['lower']:.0f} to {peak['upper']:.0f}).")
print(f"\nPeriods of change\n{fit.periods_of_change('time').round(1)}")

figure, axes = plt.subplots(2, 2, figsize=(10, 7), layout="constrained")
fit.plot_marginal_means(years, original_scale="mean", ax=axes[0, 0])
fit.plot_importance(ax=axes[0, 1])
fit.plot(["time", "day"], changes=True, sharey=True, ax=axes[1])
figure.suptitle("Nitrate in a river (simulated data)")
path = Path("report.png").resolve()
figure.savefig(path, dpi=110)
print(f"\nSaved the figure to {path}")
