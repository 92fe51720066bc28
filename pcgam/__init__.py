"""Bayesian additive models with a prior on each curve's degrees of freedom.

>>> river = pcgam.datasets.load("river")  # simulated
>>> fit = pcgam.gam("log(no3) ~ season + s(stream, by=season, U=8, alpha=0.01)", river)
>>> summary = fit.summary()
>>> figure = fit.plot(residuals=True)

Other examples take this ``river`` and ``fit`` as given, with ``model`` for the same `Model`, ``prior``
for one of its `EdfPrior`, and NumPy as ``np``.
"""

from pcgam import datasets
from pcgam.api.fit import Fit, compare, load
from pcgam.api.gam import gam
from pcgam.api.model import Model
from pcgam.errors import ConvergenceWarning, DataError, DataWarning, FormulaError
from pcgam.priors.coefficients import Normal as normal
from pcgam.priors.edf import EdfPrior
from pcgam.priors.gamma import Gamma as gamma
from pcgam.priors.pc_sd import PCStandardDeviation as pc_sd
from pcgam.priors.scale_dependent import ScaleDependent as scale_dependent
from pcgam.results.checks.loo import Loo
from pcgam.results.summary.printing import Summary
from pcgam.results.validation.result import CrossValidation
from pcgam.version import __version__ as __version__

__all__ = [
    "ConvergenceWarning",
    "CrossValidation",
    "DataError",
    "DataWarning",
    "EdfPrior",
    "Fit",
    "FormulaError",
    "Loo",
    "Model",
    "Summary",
    "compare",
    "datasets",
    "gam",
    "gamma",
    "load",
    "normal",
    "pc_sd",
    "scale_dependent",
]
