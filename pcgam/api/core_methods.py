"""The draws, the summary, and keeping a fit."""

import functools
import os
from dataclasses import replace
from typing import Any

import pandas as pd
import xarray as xr

from pcgam.data.spare_columns import dates_and_groups
from pcgam.errors import check_number
from pcgam.priors.edf import EdfPrior
from pcgam.record.fitted import Fitted
from pcgam.results import datatree, posterior
from pcgam.results.checks.convergence import Convergence, convergence_of
from pcgam.results.effects import prior_draws
from pcgam.results.labels import find_smooth
from pcgam.results.original_scale import table_as_fitted
from pcgam.results.summary import tables
from pcgam.results.summary.printing import Summary


class CoreMethods:
    """The part of `Fit` that the other parts build on."""

    def __init__(self, fitted: Fitted) -> None:
        self._fitted = fitted

    def __reduce__(self) -> tuple[Any, ...]:
        # Only the record is pickled, and not the tables that were cached from it.
        return type(self), (self._fitted,)

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    @functools.cached_property
    def posterior(self) -> xr.Dataset:
        """The draws, over ``chain`` and ``draw``.

        ``coef`` holds the fixed effects; ``edf`` and ``tau`` run along ``smooth``; ``spline_coef``
        holds each term's basis coefficients without its base model. Where the model has them there
        are also the family's constant parameters, such as ``sigma``; ``rho``, ``group_sd`` and
        ``group_cor``; and with both ``ar1()`` and censoring the ``imputed`` values.
        """
        return posterior.posterior_dataset(self._fitted)

    @functools.cached_property
    def sample_stats(self) -> xr.Dataset:
        """What the sampler recorded at each draw, with its tuning in ``attrs``.

        There is always ``acceptance_rate``. The Hamiltonian sampler adds ``diverging``, ``energy``
        and ``n_steps``, and the block sampler ``accepted`` and ``T``.
        """
        return posterior.statistics_dataset(self._fitted)

    @property
    def n_obs(self) -> int:
        """The number of rows used."""
        return len(self._fitted.inputs.table)

    @property
    def formula(self) -> str | list[str]:
        """The formula as it was given, or a list if a parameter has its own."""
        inputs = self._fitted.inputs
        if inputs.parameter_formulas:
            return [inputs.formula, *inputs.parameter_formulas.values()]
        return inputs.formula

    @property
    def terms(self) -> list[str]:
        """The labels of the terms."""
        return [term.label for term in self._fitted.inputs.design.stated_terms().values()]

    @property
    def data(self) -> pd.DataFrame:
        """A copy of the rows and columns used."""
        return table_as_fitted(self._fitted.inputs).to_frame()

    @functools.cached_property
    def _convergence(self) -> Convergence:
        return convergence_of(self._fitted)

    def summary(self, prob: float = 0.95, *, parts: bool = False) -> Summary:
        """Summarise the fit.

        Parameters
        ----------
        prob : float
            The probability in each interval.
        parts : bool
            Print a row for each part of a tensor surface, in place of one for the whole.

        Returns
        -------
        Summary
            Prints well in a terminal and in a notebook, and has each table as a DataFrame.

        Examples
        --------
        >>> coefficients = fit.summary(prob=0.9).fixed
        """
        prob = check_number("prob", prob, low=0, high=1)
        return tables.summary(self._fitted, self._convergence, prob, parts)

    def edf_prior(self, smooth: str, sigma: float | None = None) -> EdfPrior:
        """Return the prior on a smooth's degrees of freedom, as `Model.edf_prior` does.

        Examples
        --------
        >>> prior = fit.edf_prior("stream[summer]")
        """
        fitted = self._fitted
        position = find_smooth(fitted.inputs.design, fitted.priors, smooth)
        return prior_draws.edf_prior(fitted.inputs, fitted.priors[position], sigma)

    def to_datatree(
        self, *, log_likelihood: bool = False, posterior_predictive: bool = False
    ) -> xr.DataTree:
        """Return the fit in the layout that ArviZ reads.

        Parameters
        ----------
        log_likelihood, posterior_predictive : bool
            Whether to add these groups, each of which has a value for every draw and row. If a
            response has one limit on a side, simulated values beyond it are put at it, as the
            observed ones are.

        Returns
        -------
        DataTree
            With ``posterior``, ``sample_stats`` and ``observed_data`` always.

        Examples
        --------
        >>> tree = fit.to_datatree(log_likelihood=True)
        """
        return datatree.to_datatree(self._fitted, log_likelihood, posterior_predictive)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, and the rows it used, to one netCDF file that `pcgam.load` opens.

        Parameters
        ----------
        path : str or path
            If saving fails, a file that was there stays whole.

        Examples
        --------
        >>> fit.save("river.nc")
        """
        from pcgam.storage import netcdf  # on first use, as HDF5 is slow to import

        fitted = self._fitted
        if dates_and_groups(fitted.inputs.spare):
            fitted = replace(fitted, kept_notes=self.summary().notes)
        netcdf.save(fitted, path)
