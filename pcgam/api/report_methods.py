"""Methods that give the numbers which a report quotes."""

from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from pcgam.api.core_methods import CoreMethods
from pcgam.results.prediction import exceedance, marginal_means
from pcgam.results.prediction.report import Report
from pcgam.results.prediction.request import Request


class ReportMethods(CoreMethods):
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
        return marginal_means.marginal_means(self._fitted, columns, newdata, request, report)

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
        return exceedance.exceedance(self._fitted, threshold, newdata, request, report)
