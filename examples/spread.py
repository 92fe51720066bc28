"""Temperature at JFK airport in 2013: how warm, and how changeable, through the year."""

from pathlib import Path

import matplotlib.pyplot as plt

import pcgam

noon = pcgam.datasets.load("weather").query("hour == 12")
formulas = [
    "temp ~ s(day_of_year, period=365) + ar1(day_of_year)",
    "sigma ~ s(day_of_year, period=365, k=10)",
]
fit = pcgam.gam(formulas, noon, seed=1)
print(fit)

figure, axes = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
fit.plot_quantiles("s(day_of_year)", ax=axes[0])
fit.plot("sigma: s(day_of_year)", scale="response", rug=False, ax=axes[1])
figure.suptitle("Temperature (°F) at noon at JFK airport, 2013")
path = Path("spread.png").resolve()
figure.savefig(path, dpi=110)
print(f"\nSaved the figure to {path}")
