"""Has phosphate fallen? A trend with season, serial noise and non-detects, on simulated data."""

from pathlib import Path

import matplotlib.pyplot as plt

import pcgam

creek = pcgam.datasets.load("creek")  # simulated; phosphate is text, such as "<0.02"
creek["day"] = creek["date"].dt.day_of_year
formula = (
    "censored(log(phosphate)) ~ station + s(date, U=10) + s(day, period=365.25, U=8)"
    # Each station has noise of its own, and both may share the weather.
    " + ar1(date, by=station) + ar1(date, latent=TRUE)"
)
fit = pcgam.gam(formula, creek, seed=1)
print(fit)

ends = {"date": "2021-01-01"}, {"date": "2005-01-01"}
fall = 100 * (1 - fit.contrast(*ends, ratio=True, original_scale=True, average=True))
print(
    f"From 2005 to 2021 the median fell by {fall['estimate']:.0f}% "
    f"(95% interval {fall['upper']:.0f} to {fall['lower']:.0f})."
)

figure, axes = plt.subplots(1, 3, figsize=(12, 3.8), layout="constrained")
fit.plot(residuals=True, ax=axes[:2])
fit.plot_derivative("date", ax=axes[2])
figure.suptitle("Phosphate in a creek (simulated data)")
path = Path("trend.png").resolve()
figure.savefig(path, dpi=110)
print(f"\nSaved the figure to {path}")
