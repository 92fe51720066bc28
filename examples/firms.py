"""Investment by eleven firms over twenty years: a common trend, and a random curve for each firm."""

from pathlib import Path

import pcgam

firms = pcgam.datasets.load("grunfeld")
formula = "log(invest) ~ s(year, k=20, U=19) + (s(year, k=12) | firm)"
fit = pcgam.gam(formula, firms, seed=1)
print(fit)

another = {"year": [1940, 1950], "firm": "a new firm"}
print(fit.predict(another, new_groups="draw", original_scale=True, point="median").to_pandas())

figure = fit.plot(residuals=True)
figure.suptitle("Investment by US firms: the common trend, and each firm's departure from it")
path = Path("firms.png").resolve()
figure.savefig(path, dpi=110)
print(f"\nSaved the figure to {path}")
