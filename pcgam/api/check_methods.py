"""Methods that ask whether the model fits."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr

from pcgam.api.core_methods import CoreMethods
from pcgam.assembly.running.fitting import generator
from pcgam.errors import check_integer, check_number
from pcgam.linalg import one_thread
from pcgam.results.checks import autocorrelation, concurvity, loo, predictive, residuals
from pcgam.results.validation.cross_validation import cross_validate
from pcgam.results.validation.folds import make_folds
from pcgam.results.validation.refitting import Refitter
from pcgam.results.validation.result import CrossValidation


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

        Examples
        --------
        >>> normal_scores = fit.residuals()["quantile"]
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

        Examples
        --------
        >>> by_lag = fit.autocorrelation(along="stream")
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

        Examples
        --------
        >>> histograms = fit.predictive_check()
        """
        return predictive.predictive_check(self._fitted, prob)

    def concurvity(self) -> pd.DataFrame:
        """Measure how far other terms could stand in for each smooth term.

        Returns
        -------
        DataFrame
            For each term, the share of its fitted effect's variance that ``all others`` together,
            and each by itself, can reproduce. Above about 0.8, the split between them is fragile.

        Examples
        --------
        >>> shares = fit.concurvity()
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

        Examples
        --------
        >>> elpd = fit.loo().elpd_loo
        """
        with one_thread():
            return loo.loo(self._fitted, self._convergence, progress)

    def cross_validate(
        self,
        folds: int = 10,
        by: Any = None,
        forward: Any = None,
        *,
        seed: Any = None,
        prob: float = 0.95,
        draws: int | None = None,
        context: Mapping[str, Any] | None = None,
        progress: bool | None = None,
    ) -> CrossValidation:
        """Hold out some rows, fit the model again without them, and score them; for each fold.

        Each fit starts from the formula, so held-out rows shape no knots, levels or priors. A row in
        a group that the fit lacks is predicted as a new group's. One at a level of a fixed factor
        that it lacks is not scored, with a warning.

        Parameters
        ----------
        folds : int
            How many fits to make, or as many as there are rows, groups or times to hold out.
        by : str, array or list, optional
            Hold out whole groups, which asks how well a new one is predicted. They are named as in
            `predict`.
        forward : str or array, optional
            A column of times. The first third of them is only fitted. The rest are cut into blocks,
            and each block is predicted from all the rows before it.
        seed : int or Generator, optional
            By default the folds are the same in every call, so that results can be compared.
        prob : float
            The probability in each predictive interval.
        draws : int, optional
            For each chain of each fit; by default as many as this one has.
        context : dict, optional
            For a fit that was loaded: what its options, such as ``graph=``, took from the context.
        progress : bool, optional
            By default a bar appears after two seconds.

        Returns
        -------
        CrossValidation
            `pcgam.compare` ranks several.

        Examples
        --------
        >>> by_year = fit.cross_validate(by="year", seed=1)
        """
        prob = check_number("prob", prob, low=0, high=1)
        if draws is not None:
            draws = check_integer("draws", draws, low=1)
        rng = generator(0 if seed is None else seed)
        division = make_folds(self._fitted.inputs, folds, by, forward, rng)
        refitter = Refitter(self._fitted, context, draws)
        return cross_validate(self._fitted, division, refitter, rng, prob, progress)
