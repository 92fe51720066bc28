"""Investment by eleven US firms over twenty years: curves, and an intercept for each firm."""

from pathlib import Path

import pcgam

grunfeld = pcgam.datasets.load("grunfeld")
formula = "log(invest) ~ s(log(value)) + s(log(capital)) + s(year) + (1 | firm)"
fit = pcgam.gam(formula, grunfeld, seed=1)
print(fit)

figure = fit.plot(residuals=True)
figure.suptitle("Investment by US firms, 1935 to 1954")
path = Path("grunfeld.png").resolve()
figure.savefig(path, dpi=110)
print(f"\nSaved the figure to {path}")
