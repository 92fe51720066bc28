"""Methods that ask what each term does."""

from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from pcgam.api.core_methods import CoreMethods
from pcgam.errors import check_number
from pcgam.results.effects import conditional, cumulative, level_differences, partial, sensitivity
from pcgam.results.effects.latent_path import find_process, latent_path, latent_path_draws
from pcgam.results.labels import Choice, find_term


class EffectMethods(CoreMethods):
    """The part of `Fit` that describes curves."""

    def _choice(self, term: str, penalised_only: bool = False) -> Choice:
        """Find the term, and perhaps the level, that a label names."""
        return find_term(self._fitted.inputs.design, term, penalised_only)

    def partial_effect(
        self, term: str, at: Any = None, *, prob: float | None = 0.95, simultaneous: bool = False
    ) -> xr.Dataset:
        """Return a term's whole centred effect on the link scale, straight part included.

        Parameters
        ----------
        term : str
            A term's label, or one level's, as in ``"s(x, by=g)[a]"``. That of a latent process,
            such as ``"ar1(date)"``, gives its path, by default at the fitted times.
        at : array or dict, optional
            Values of the smooth's argument, or a dict of values by name. For ``s(log(x))`` a list
            holds values of ``log(x)``, and ``{"x": [10]}`` of the column itself. By default an even
            grid over the data's range.
        prob : float or None
            The probability in the band.
        simultaneous : bool
            Make the band hold each curve at all points of `at` at once.

        Returns
        -------
        Dataset
            ``estimate``, ``sd``, ``lower`` and ``upper``, along the ``by`` factor and the covariate.
            A surface also has each point's ``distance`` from the data.

        Examples
        --------
        >>> curves = fit.partial_effect("stream", at=[0, 75, 150])
        """
        process = find_process(self._fitted, term)
        if process is not None:
            return latent_path(self._fitted, process, at, prob, simultaneous)
        return partial.partial_effect(self._fitted, self._choice(term), at, prob, simultaneous)

    def partial_effect_draws(self, term: str, at: Any = None) -> xr.DataArray:
        """Return the draws that `partial_effect` summarises; the parameters are the same.

        Returns
        -------
        DataArray
            Over ``chain``, ``draw``, the ``by`` factor and the covariate.

        Examples
        --------
        >>> draws = fit.partial_effect_draws("stream[summer]", at=[0, 75, 150])
        """
        process = find_process(self._fitted, term)
        if process is not None:
            return latent_path_draws(self._fitted, process, at)
        return partial.partial_effect_draws(self._fitted, self._choice(term), at)

    def cumulative_effect(
        self,
        term: str,
        at: Any = None,
        *,
        reference: Any = None,
        prob: float | None = 0.95,
        simultaneous: bool = False,
    ) -> xr.Dataset:
        """Return the effect of a ``lagged()`` term summed over its lags, on the link scale.

        Parameters
        ----------
        term : str
        at : array or dict, optional
            For ``lagged(x)``, lags. For ``lagged(s(x))``, values of ``x``, as in `partial_effect`.
        reference : float or dict, optional
            For ``lagged(s(x))``, the value of ``x`` at which the effect is zero. By default the effect
            is zero in the average row.
        prob, simultaneous
            As in `partial_effect`.

        Returns
        -------
        Dataset
            ``estimate``, ``sd``, ``lower`` and ``upper``. For ``lagged(x)`` they are of the effect per
            unit of ``x``, summed up to each ``lag``. For ``lagged(s(x))`` they run along ``x``, which
            is held at every lag.

        Examples
        --------
        >>> weather = pcgam.datasets.load("weather").query("152 <= day_of_year < 162")
        >>> hourly = weather.assign(t=24 * weather["day_of_year"] + weather["hour"])
        >>> delayed = pcgam.gam("humid ~ lagged(precip, 6, time=t)", hourly, seed=1)
        >>> summed = delayed.cumulative_effect("lagged", at=[0, 3, 6])
        """
        position = self._choice(term).term
        return cumulative.cumulative_effect(
            self._fitted, position, at, reference, prob, simultaneous
        )

    def partial_residuals(self, term: str) -> xr.DataArray:
        """Return a term's effect on each row plus that row's working residual.

        Parameters
        ----------
        term : str

        Returns
        -------
        DataArray
            Along ``obs``, on the link scale, at the posterior mean.

        Examples
        --------
        >>> points = fit.partial_residuals("stream")
        """
        return partial.partial_residuals(self._fitted, self._choice(term))

    def derivative(
        self, term: str, at: Any = None, *, prob: float | None = 0.95, simultaneous: bool = False
    ) -> xr.Dataset:
        """Return a curve's slope, from the splines' exact derivatives.

        The parameters are those of `partial_effect`. The slope along a date is per day.

        Returns
        -------
        Dataset
            As `partial_effect`, with a coordinate ``excludes_zero`` that is true where the band does.

        Examples
        --------
        >>> per_km = fit.derivative("stream[summer]", at=[20, 80])
        """
        choice = self._choice(term, penalised_only=True)
        return partial.partial_effect(self._fitted, choice, at, prob, simultaneous, slope=True)

    def difference(
        self,
        term: str,
        a: Any = None,
        b: Any = None,
        at: Any = None,
        *,
        prob: float | None = 0.95,
        simultaneous: bool = False,
    ) -> xr.Dataset:
        """Return the linear predictor at level `a` minus that at level `b`, along a term's covariate.

        All terms that vary with the factor count, and the other columns are equal. Where the
        difference changes with one of those, it is averaged over the fitted rows, with a warning.

        Parameters
        ----------
        term : str
            A term with a factor in ``by=``.
        a, b
            Two of that factor's levels. With neither, all pairs are given, along ``pair``.
        at, prob, simultaneous
            As in `partial_effect`.

        Returns
        -------
        Dataset
            As `partial_effect`, with a coordinate ``excludes_zero`` that is true where the band does.

        Examples
        --------
        >>> gap = fit.difference("stream", "summer", "winter")
        """
        position = self._choice(term, penalised_only=True).term
        return level_differences.difference(self._fitted, position, a, b, at, prob, simultaneous)

    def conditional_effect(
        self,
        term: str,
        at: Any = None,
        *,
        given: Mapping[str, Any] | None = None,
        prob: float | None = 0.95,
        point: str = "mean",
        alone: bool = False,
    ) -> xr.Dataset:
        """Return the expected response in its own units, along a term's columns.

        The link and any transform of the response are undone draw by draw, so for ``log(y)`` this
        is the median of ``y``. Other columns are held at their median or commonest level, and the
        effect of a group at zero unless that group is on an axis or is given; ``attrs["given"]``
        states the values.

        Parameters
        ----------
        term : str
        at : array or dict, optional
            Values of the columns as they are in the data: for ``s(log(x))``, of ``x``.
        given : dict, optional
            Values of your own for the other columns.
        prob, point
            As in `predict`. Plots draw ``point="median"``.
        alone : bool
            For a trend and a cycle in one column. By default both follow the column. With True, as
            in plots, the other stands at its average, and a cycle is shown over one period.

        Returns
        -------
        Dataset
            ``estimate``, ``sd``, ``lower`` and ``upper``.

        Examples
        --------
        >>> in_mg = fit.conditional_effect("stream", given={"season": "summer"})
        """
        choice = self._choice(term)
        effect = conditional.conditional_effect(self._fitted, choice, at, given, prob, point, alone)
        return effect.table

    def conditional_quantiles(
        self,
        term: str,
        at: Any = None,
        *,
        q: float | Sequence[float] = (0.03, 0.1, 0.5, 0.9, 0.97),
        given: Mapping[str, Any] | None = None,
        between_groups: bool = False,
    ) -> xr.DataArray:
        """Return centile curves: `predict_quantiles` along a term's columns, in their own units.

        Parameters
        ----------
        term, at, given
            As in `conditional_effect`. A precision weight is held at its median, like any other
            column, and serial noise starts afresh.
        q : float or sequence of float
        between_groups : bool
            Give the centiles over all groups, which are those of a row from a new one. Otherwise
            they are within a group whose effects are zero.

        Returns
        -------
        DataArray
            Along the term's columns and ``quantile``.

        Examples
        --------
        >>> centiles = fit.conditional_quantiles("stream", q=[0.1, 0.9])
        """
        choice = self._choice(term)
        return conditional.conditional_quantiles(self._fitted, choice, at, given, q, between_groups)

    def sensitivity(
        self,
        term: str,
        U: Sequence[float] | None = None,
        at: Any = None,
        *,
        prob: float = 0.95,
        seed: Any = None,
    ) -> xr.Dataset:
        """Refit under other bounds on a term's degrees of freedom, to see whether the choice matters.

        Parameters
        ----------
        term : str
        U : sequence of float, optional
            The bounds to try. By default five across the possible range, and the fit's own.
        at, prob
            As in `partial_effect`.
        seed : int or Generator, optional

        Returns
        -------
        Dataset
            Along ``U``: the variables of `partial_effect`, and along ``smooth`` too ``edf``,
            ``edf_lower``, ``edf_upper`` and ``p_above_U``.

        Examples
        --------
        >>> refitted = fit.sensitivity("stream[summer]", U=[4, 16], seed=1)
        """
        choice = self._choice(term, penalised_only=True)
        prob = check_number("prob", prob, low=0, high=1)
        return sensitivity.sensitivity(self._fitted, choice, U, at, prob, seed)
