"""Nitrate along a simulated river, with one curve for each season."""

import pcgam

river = pcgam.datasets.load("river")
fit = pcgam.gam("log(no3) ~ season + s(stream, by=season, U=8, alpha=0.01)", river, seed=1)
print("The river data are simulated.\n")
print(fit)

figure = fit.plot(residuals=True)
figure.suptitle("Nitrate along a river (simulated data)")
figure.savefig("river.png", dpi=110)
