"""Methods that give the numbers which a report quotes."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from pcgam.api.effect_methods import EffectMethods
from pcgam.errors import check_number
from pcgam.results.effects import importance, peaks, periods
from pcgam.results.prediction import exceedance, marginal_means
from pcgam.results.prediction.categories import by_category
from pcgam.results.prediction.report import Report
from pcgam.results.prediction.request import Request

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ReportMethods(EffectMethods):
    """The part of `Fit` that gives adjusted means, chances and the features of curves."""

    def marginal_means(
        self,
        columns: str | Sequence[str] | Mapping[str, Any],
        newdata: Any = None,
        *,
        by: Any = None,
        pairs: bool | str | Sequence[str] = False,
        ratio: bool = False,
        kind: str = "mean",
        parameter: str | None = None,
        prob: float | None = 0.95,
        point: str = "mean",
        original_scale: bool | str = False,
        group_effects: bool | str | Sequence[str] = True,
        new_groups: str = "error",
        seed: Any = None,
        progress: bool | None = None,
    ) -> xr.Dataset:
        """Set a column to one value in every row, predict, and average; for each of its values.

        The other columns keep the rows' own values, so all the means are for the same mix of
        conditions. Along time, with flow among the other columns, this is flow normalisation.

        Parameters
        ----------
        columns : str, list of str or dict
            A column, or several, to be set to every combination of their values. By default those
            are the fitted ones, or an even grid of 50 for a number that has over 100. A dict gives
            values of your own: ``{"year": [2000, 2010]}``. A dict in place of such a list names
            periods, each averaged over its values: ``{"year": {"1990s": range(1990, 2000), ...}}``.
        newdata : table, optional
            The rows to average over; by default the fitted ones. It need not have the `columns`.
        by : str, array or list, optional
            Average within groups of the rows, as in `predict`.
        pairs : bool, str or list of str
            Give all differences between the values, along ``pair``, each an earlier one minus a
            later one. With several columns, name those to compare along.
        ratio : bool
            Divide the members of each pair, in place of subtracting them.
        kind : {"mean", "link"}
        parameter, prob, point, original_scale, group_effects, new_groups, seed, progress
            As in `predict`.

        Returns
        -------
        Dataset
            ``estimate``, ``sd``, ``lower`` and ``upper``, along the columns. Pairs have the
            variables of `contrast`, and their members as the coordinates ``a`` and ``b``. With
            group effects, ``attrs["groups"]`` says whom the result is about.

        Examples
        --------
        >>> means = fit.marginal_means("season")
        >>> gaps = fit.marginal_means("season", pairs=True)
        """
        request = Request(
            kind=kind,
            original_scale=original_scale,
            group_effects=group_effects,
            new_groups=new_groups,
            seed=seed,
            progress=progress,
            parameter=parameter,
        )
        report = Report(by=by, pairs=pairs, ratio=ratio, prob=prob, point=point)
        return by_category(
            self._fitted,
            request,
            lambda request: marginal_means.marginal_means(
                self._fitted, columns, newdata, request, report
            ),
        )

    def exceedance(
        self,
        threshold: Any,
        newdata: Any = None,
        *,
        kind: str = "observation",
        by: Any = None,
        average: bool = False,
        parameter: str | None = None,
        original_scale: bool | str = False,
        group_effects: bool | str | Sequence[str] = True,
        new_groups: str = "error",
        trials: Any = None,
        seed: Any = None,
        progress: bool | None = None,
    ) -> xr.DataArray:
        """Return the chance of being above a threshold, and not just at it.

        Parameters
        ----------
        threshold : float, array or str
            One number, one for each row, or a column's name. It is in the units of what `predict`
            gives: for ``log(y)``, pass ``original_scale=True`` with a value of ``y``.
        newdata : table, optional
            The rows; by default the fitted ones.
        kind : {"observation", "mean", "link"}
            What is to be above it: a new observation, or the expected response.
        by, average
            As in `predict`. For observations this gives the share of a group's that are expected
            to be above. Otherwise it gives the chance that the group's average is.
        parameter, original_scale, group_effects, new_groups, trials, seed, progress
            As in `predict`.

        Returns
        -------
        DataArray
            Along ``obs``, or the groups of `by`.

        Examples
        --------
        >>> chances = fit.exceedance(10, by="season", original_scale=True)
        """
        request = Request(
            kind=kind,
            original_scale=original_scale,
            group_effects=group_effects,
            new_groups=new_groups,
            trials=trials,
            seed=seed,
            progress=progress,
            parameter=parameter,
        )
        report = Report(by=by, average=average)
        return by_category(
            self._fitted,
            request,
            lambda request: exceedance.exceedance(
                self._fitted, threshold, newdata, request, report
            ),
        )

    def importance(self, *, prob: float = 0.95) -> pd.DataFrame:
        """Say how much each term matters, and whether it matters at all.

        Parameters
        ----------
        prob : float
            The probability in each interval.

        Returns
        -------
        DataFrame
            A row for each term, factors and groups too. ``estimate``, ``lower`` and ``upper`` are of
            the sd, over the fitted rows, of its part of the linear predictor. An sd is never
            negative, so even a term with no effect has ``lower`` above zero. ``p_flat`` tests for no
            effect, straight or bent, and reads as a p-value does. A row is NaN if the term has no
            effect of its own, as ``x`` has none beside ``s(x)``.

        Examples
        --------
        >>> sizes = fit.importance()
        """
        return importance.importance(self._fitted, check_number("prob", prob, low=0, high=1))

    def peak(
        self, term: str, lowest: bool = False, within: Any = None, *, prob: float = 0.95
    ) -> xr.Dataset:
        """Return where a curve is highest, from the place of each draw's own peak.

        Parameters
        ----------
        term : str
        lowest : bool
            Find the trough.
        within : pair of values, optional
            Where to look, in the forms that `partial_effect` takes for ``at``. On a cycle,
            ``(300, 60)`` runs through the end of the period. By default the range of the rows, or of
            each level's.
        prob : float
            The probability in each interval.

        Returns
        -------
        Dataset
            Along any ``by`` factor. ``estimate`` is the median place, between ``lower`` and
            ``upper``. On a cycle the interval runs forward from ``lower``, which may be the larger
            number. ``height``, ``height_lower`` and ``height_upper`` are of the partial effect
            there. ``p_edge`` is the chance that the place is an end of the range, and so no true peak.

        Examples
        --------
        >>> highest = fit.peak("stream[summer]")
        """
        prob = check_number("prob", prob, low=0, high=1)
        return peaks.peak(self._fitted, self._choice(term), lowest, within, prob)

    def periods_of_change(
        self, term: str, *, prob: float = 0.95, simultaneous: bool = True
    ) -> pd.DataFrame:
        """Return the stretches in which the band of a curve's slope excludes zero.

        Parameters
        ----------
        term : str
        prob : float
            The probability in that band.
        simultaneous : bool
            A simultaneous band guards against any false period, and so can miss a slow, steady
            change. A pointwise one finds more, some of them by chance.

        Returns
        -------
        DataFrame
            A row for each: any level of ``by``, ``start``, ``end``, and the ``direction``, which is
            "increasing" or "decreasing" on the link scale. The ends are points of `derivative`'s grid.
            A period that runs through the end of a cycle has its ``start`` above its ``end``.

        Examples
        --------
        >>> stretches = fit.periods_of_change("stream[summer]")
        """
        prob = check_number("prob", prob, low=0, high=1)
        choice = self._choice(term, penalised_only=True)
        return periods.periods_of_change(self._fitted, choice, prob, simultaneous)

    def plot_marginal_means(
        self,
        columns: str | Sequence[str] | Mapping[str, Any],
        newdata: Any = None,
        *,
        prob: float = 0.95,
        ax: Any = None,
        **options: Any,
    ) -> "Figure":
        """Draw `marginal_means` along the first column, with a panel for each value of any others.

        The parameters are those of `marginal_means`, and `ax` as in `plot`.

        Examples
        --------
        >>> figure = fit.plot_marginal_means("season")
        """
        from pcgam.plots.marginal_means import plot_marginal_means

        prob = check_number("prob", prob, low=0, high=1)
        table = self.marginal_means(columns, newdata, prob=prob, **options)
        return plot_marginal_means(self._fitted, table, ax)

    def plot_importance(self, *, prob: float = 0.95, ax: Any = None) -> "Figure":
        """Draw `importance`, with the largest term at the top.

        `prob` is as in `importance`, and `ax` as in `plot`.

        Examples
        --------
        >>> figure = fit.plot_importance()
        """
        from pcgam.plots.importance import plot_importance

        return plot_importance(self._fitted, self.importance(prob=prob), prob, ax)
