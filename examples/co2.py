"""Carbon dioxide at Mauna Loa: a trend plus a yearly cycle."""

from pathlib import Path

import pcgam

co2 = pcgam.datasets.load("co2")
# The trend gets about one spline a year, so that it cannot follow the seasons. What changes faster
# than that is serial noise. The data are precise, so both bounds are near the top of their range.
formula = "co2 ~ s(date, k=50, U=45) + s(day_of_year, period=365.25, U=28) + ar1(date)"
fit = pcgam.gam(formula, co2, seed=1)
print(fit)

figure = fit.plot(residuals=True)
figure.suptitle("Carbon dioxide (ppm) at Mauna Loa")
path = Path("co2.png").resolve()
figure.savefig(path, dpi=110)
print(f"\nSaved the figure to {path}")
