"""Methods that ask whether the model fits."""

import pandas as pd
import xarray as xr

from pcgam.api.core_methods import CoreMethods
from pcgam.errors import check_number
from pcgam.linalg import one_thread
from pcgam.results.checks import autocorrelation, concurvity, loo, predictive, residuals


class CheckMethods(CoreMethods):
    """The part of `Fit` that criticises the model."""

    def residuals(self, *, repeat: bool = False) -> xr.Dataset:
        """Return fitted values and residuals, at the posterior mean of the link.

        Parameters
        ----------
        repeat : bool
            For counts and events with whole-number weights, give each row as often as its weight
            says, up to about 100,000 in all. Only then are the quantile residuals standard normal.

        Returns
        -------
        Dataset
            Along ``obs``: ``link``, ``fitted``, the ``response`` residual, and the ``quantile``
            residual, which is standard normal if the model holds. For discrete and censored rows it
            is randomised, and with ``ar1()`` it is the innovation. A censored row's ``response``
            residual is that of its limit, whose kind is in the coordinate ``censoring``.
        """
        return residuals.residuals(self._fitted, repeat)

    def autocorrelation(self, along: str | None = None, *, prob: float = 0.95) -> xr.Dataset:
        """Return the correlation between residuals that are some places apart.

        Parameters
        ----------
        along : str, optional
            A smooth's covariate, or ``"rows"``. By default the time of ``ar1()``; else an order in
            which the residuals are correlated; else a covariate that looks like a time.
        prob : float
            The chance that independent residuals stay between ``lower`` and ``upper``.

        Returns
        -------
        Dataset
            ``estimate``, ``lower`` and ``upper`` along ``lag``. Rows that are tied count as one.
        """
        fit_residuals = residuals.Residuals(self._fitted)
        prob = check_number("prob", prob, low=0, high=1)
        return autocorrelation.autocorrelation(fit_residuals, along, prob)

    def predictive_check(self, *, prob: float = 0.95) -> xr.Dataset:
        """Compare a histogram of the response with those of 200 data sets simulated from the fit.

        Above 100,000 rows there are fewer data sets, down to 40.

        Parameters
        ----------
        prob : float
            The share of simulated counts between ``lower`` and ``upper``.

        Returns
        -------
        Dataset
            Along ``bin``: the ``observed`` count, and ``estimate``, ``sd``, ``lower`` and ``upper``
            of the simulated ones. A censored row is counted at a value drawn within its bounds,
            and ``censored`` says how many of the observed are such.
        """
        return predictive.predictive_check(self._fitted, prob)

    def concurvity(self) -> pd.DataFrame:
        """Measure how far other terms could stand in for each smooth term.

        Returns
        -------
        DataFrame
            For each term, the share of its fitted effect's variance that ``all others`` together,
            and each by itself, can reproduce. Above about 0.8, the split between them is fragile.
        """
        return concurvity.concurvity(self._fitted)

    def loo(self, *, progress: bool | None = None) -> loo.Loo:
        """Estimate leave-one-out predictive accuracy by Pareto-smoothed importance sampling.

        Parameters
        ----------
        progress : bool, optional
            By default a bar appears after two seconds.

        Returns
        -------
        Loo

        Warns
        -----
        ConvergenceWarning
            If Pareto k is too high for some rows.
        """
        with one_thread():
            return loo.loo(self._fitted, self._convergence, progress)
