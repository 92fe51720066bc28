"""Nitrate along a simulated river, with one curve for each season."""

from pathlib import Path

import pcgam

river = pcgam.datasets.load("river")
fit = pcgam.gam("log(no3) ~ season + s(stream, by=season, U=8, alpha=0.01)", river, seed=1)
print("The river data are simulated.\n")
print(fit)

figure = fit.plot(residuals=True)
figure.suptitle("Nitrate along a river (simulated data)")
path = Path("river.png").resolve()
figure.savefig(path, dpi=110)
print(f"\nSaved the figure to {path}")
