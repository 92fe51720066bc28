"""A growth chart whose spread and skew change with age, on simulated body mass indices."""

from pathlib import Path

import numpy as np
import pandas as pd

import pcgam

rng = np.random.default_rng(1)
age = rng.uniform(0.3, 2.7, 2000) ** 3
median = 13.5 + 4.5 * np.exp(-((np.log(age) / 1.5) ** 2) / 2) + 0.4 * age
spread = 0.075 + 0.002 * age
# A Box-Cox transform with a negative power stretches the upper side, and more so with age.
power = -0.2 - 1.4 * age / (age + 4)
z = rng.normal(size=len(age))
children = pd.DataFrame({"age": age, "bmi": median * (1 + power * spread * z) ** (1 / power)})

curve = "s(age^(1/3), k=15)"
symmetric = pcgam.gam([f"bmi ~ {curve}", f"sigma ~ {curve}"], children, seed=1)
print("With Gaussian noise:", *symmetric.summary().notes, sep="\n")

formulas = [f"bmi ~ {curve}", f"sigma ~ {curve}", f"skew ~ {curve}"]
skewed = pcgam.gam(formulas, children, family="sinh_arcsinh", seed=1)
print(f"\n{skewed}\n")
print(pcgam.compare({"gaussian": symmetric, "sinh_arcsinh": skewed}).round(1))

centiles = [0.004, 0.02, 0.1, 0.5, 0.9, 0.98, 0.996]
print("\nCentiles by age")
ages = pd.DataFrame({"age": [1, 5, 10, 15]}, index=[1, 5, 10, 15])
print(skewed.predict_quantiles(ages, q=centiles).to_pandas().round(1))

figure = skewed.plot_quantiles("s(age^(1/3))", q=centiles)
figure.suptitle("Body mass index by age (simulated data)")
path = Path("growth.png").resolve()
figure.savefig(path, dpi=110)
print(f"\nSaved the figure to {path}")
