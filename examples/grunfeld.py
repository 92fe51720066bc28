"""Investment by eleven US firms over twenty years: curves, firms' intercepts and serial noise."""

from pathlib import Path

import pcgam

grunfeld = pcgam.datasets.load("grunfeld")
formula = (
    "log(invest) ~ s(log(value)) + s(log(capital)) + s(year) + (1 | firm) + ar1(year, by=firm)"
)
# The curve of year and the serial noise can stand in for each other, which slows the sampler.
fit = pcgam.gam(formula, grunfeld, draws=4000, seed=1)
print(fit)

figure = fit.plot(residuals=True)
figure.suptitle("Investment by US firms, 1935 to 1954")
path = Path("grunfeld.png").resolve()
figure.savefig(path, dpi=110)
print(f"\nSaved the figure to {path}")
