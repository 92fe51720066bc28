"""Explosions in British coal mines, 1851 to 1962: counts, with a part year at each end."""

from pathlib import Path

import matplotlib.pyplot as plt

import pcgam

coal = pcgam.datasets.load("coal")
fit = pcgam.gam("disasters ~ s(year) + offset(log(exposure))", coal, family="poisson", seed=1)
print(fit)

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
fit.plot(scale="response", residuals=True, ax=left)
fit.plot_derivative("year", ax=right)
figure.suptitle("Explosions in British coal mines that killed ten or more")
path = Path("coal.png").resolve()
figure.savefig(path, dpi=110)
print(f"\nSaved the figure to {path}")
