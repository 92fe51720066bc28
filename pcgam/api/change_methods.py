"""Methods that ask how the whole prediction changes with the columns of the data."""

from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from pcgam.api.core_methods import CoreMethods
from pcgam.results.prediction import contrasts, slopes
from pcgam.results.prediction.categories import by_category
from pcgam.results.prediction.report import Report
from pcgam.results.prediction.request import Request


class ChangeMethods(CoreMethods):
    """The part of `Fit` that gives contrasts and slopes."""

    def contrast(
        self,
        a: Mapping[str, Any],
        b: Mapping[str, Any],
        newdata: Any = None,
        *,
        kind: str = "mean",
        ratio: bool = False,
        average: bool | str = False,
        by: Any = None,
        parameter: str | None = None,
        prob: float | None = 0.95,
        point: str = "mean",
        original_scale: bool | str = False,
        group_effects: bool | str | Sequence[str] = True,
        new_groups: str = "error",
        seed: Any = None,
        progress: bool | None = None,
    ) -> xr.Dataset:
        """Return the prediction with the columns in `a` set, minus that with those in `b` set.

        Every term counts, and the two are compared draw by draw.

        Parameters
        ----------
        a, b : dict
            Columns as they are in the data, each with one value or with one for every row. A date
            may be text, such as ``"2020-03-01"``. The other columns keep each row's own values.
        newdata : table, optional
            The rows; by default the fitted ones. It need not have a column that both `a` and `b` set.
        kind : {"mean", "link"}
        ratio : bool
            Divide in place of subtracting. ``100 * (ratio - 1)`` is the change in percent.
        average : bool or "first"
            Average the rows' differences, or their ratios, in each draw. Every row counts once.
            ``"first"`` averages before it divides, which gives the ratio of the means.
        by : str, array or list, optional
            Average within groups of rows, as in `predict`. A row's group is that of its own value,
            even of a column that is set.
        parameter, prob, point, original_scale, group_effects, new_groups, seed, progress
            As in `predict`.

        Returns
        -------
        Dataset
            ``estimate``, ``sd``, ``lower`` and ``upper``, along ``obs`` or averaged. ``p_positive``
            and ``p_negative`` are the probabilities that the difference is above and below zero, or
            that the ratio is above and below one. With group effects, ``attrs["groups"]`` says whom
            the result is about.

        Warns
        -----
        DataWarning
            If an average over the fitted groups is much more certain than that over all groups.

        See Also
        --------
        difference : The gap between two levels' curves, as a curve with a band.

        Examples
        --------
        >>> summer, winter = {"season": "summer"}, {"season": "winter"}
        >>> gap = fit.contrast(summer, winter, {"stream": [80]}, original_scale=True)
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
        report = Report(by=by, average=average, ratio=bool(ratio), prob=prob, point=point)
        return by_category(
            self._fitted,
            request,
            lambda request: contrasts.contrast(self._fitted, (a, b), newdata, request, report),
        )

    def slope(
        self,
        column: str,
        newdata: Any = None,
        *,
        kind: str = "mean",
        average: bool = False,
        by: Any = None,
        parameter: str | None = None,
        prob: float | None = 0.95,
        point: str = "mean",
        original_scale: bool | str = False,
        group_effects: bool | str | Sequence[str] = True,
        new_groups: str = "error",
        seed: Any = None,
        progress: bool | None = None,
    ) -> xr.Dataset:
        """Return the prediction's derivative by a column, through every term and offset that uses it.

        The other columns are held. So is a factor that is made from this one, as in ``(1 | year)``, and
        the jumps of a step function do not count.

        Parameters
        ----------
        column : str
            As it is in the data: for ``s(log(flow))``, ``"flow"``. A slope by a date is per day.
        newdata : table, optional
            The rows; by default the fitted ones.
        kind, average, by, parameter, prob, point
            As in `contrast`.
        original_scale, group_effects, new_groups, seed, progress
            As in `contrast`.

        Returns
        -------
        Dataset
            As `contrast`. ``attrs["per"]`` names the unit.

        See Also
        --------
        derivative : The slope of one term alone, as a curve with a band.

        Examples
        --------
        >>> per_km = fit.slope("stream", by="season", original_scale=True)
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
        report = Report(by=by, average=average, prob=prob, point=point)
        return by_category(
            self._fitted,
            request,
            lambda request: slopes.slope(self._fitted, column, newdata, request, report),
        )
