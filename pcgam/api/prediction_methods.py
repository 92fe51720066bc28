"""Methods that ask what the model expects for some rows."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from pcgam.api.core_methods import CoreMethods
from pcgam.results.prediction import centiles, predictions
from pcgam.results.prediction.categories import by_category
from pcgam.results.prediction.report import Report
from pcgam.results.prediction.request import Request


class PredictionMethods(CoreMethods):
    """The part of `Fit` that predicts."""

    def predict(
        self,
        newdata: Any = None,
        *,
        kind: str = "mean",
        by: Any = None,
        average: bool = False,
        pairs: bool | str | Sequence[str] = False,
        ratio: bool = False,
        parameter: str | None = None,
        prob: float | None = 0.95,
        point: str = "mean",
        original_scale: bool | str = False,
        group_effects: bool | str | Sequence[str] = True,
        new_groups: str = "error",
        trials: Any = None,
        seed: Any = None,
        progress: bool | None = None,
    ) -> xr.Dataset:
        """Predict, with uncertainty.

        Parameters
        ----------
        newdata : table, optional
            By default the fitted rows. A row that misses a value gets NaN.
        kind : {"mean", "link", "observation", "terms"}
            The expected response (for binomial data, a probability), the linear predictor, or a
            new observation with its noise. With ``ar1()``, observations for `newdata` are drawn
            jointly, given the fitted rows of their series; without it they are a new run.
            ``"terms"`` splits the linear predictor along ``term``, into the intercept, each term's
            centred part, and any offset. For an ordinal response the mean is each category's
            chance, along ``category``, and an observation is a category's number.
        by : str, array or list, optional
            Average each group's rows, draw by draw. Name a column, whether or not the model uses
            it, or give a value for each row, such as ``data["date"].dt.year``, or a list of those.
            Each makes a dimension of the result. Every row counts once.
        average : bool
            Average all the rows.
        pairs : bool, str or list of str
            Give all differences between the groups of `by`, along ``pair``. With several columns,
            name those to compare along; the others remain as dimensions.
        ratio : bool
            Divide the members of each pair, in place of subtracting them.
        parameter : str, optional
            A parameter of the family, such as ``"sigma"``, to predict in place of the response.
            ``kind="link"`` gives it on its link scale.
        prob : float or None
            The probability in each interval. None leaves intervals out, which is much faster.
        point : {"mean", "median"}
            Which summary of the draws ``estimate`` is. In a gap or beyond the data, the mean of a
            count or of an undone logarithm can lie far outside its interval; a warning says so.
        original_scale : bool or {"median", "mean"}
            Undo the response's transform, draw by draw: any chain of shifts, factors, logs,
            powers, ``logit`` and ``scale`` on one column. With ``kind="mean"``, True gives the
            median response, and ``"mean"`` the expected one, with the noise integrated out.
        group_effects : bool or list of str
            The random effects to include, as in ``["re(site)"]``. The others are set to zero, and
            their columns are not needed.
        new_groups : {"error", "draw"}
            What to do about a group that fitting did not see.
        trials : int, array or str, optional
            The trials of new binomial observations, if `newdata` does not have the response.
        seed : int or Generator, optional
            For new observations and groups. By default a fit gives the same ones every time.
        progress : bool, optional
            By default a bar appears after two seconds.

        Returns
        -------
        Dataset
            ``estimate``, ``sd``, ``lower`` and ``upper`` along ``obs``, which is labelled by the
            table's index and has its columns as coordinates. Averages run along their groups, with
            the coordinate ``n_rows``. Pairs have the variables of `contrast`.

        Examples
        --------
        >>> new = {"season": ["summer", "winter"], "stream": [80, 80]}
        >>> medians = fit.predict(new, original_scale=True)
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
        report = Report(by=by, average=average, pairs=pairs, ratio=ratio, prob=prob, point=point)
        return by_category(
            self._fitted,
            request,
            lambda request: predictions.predict(self._fitted, newdata, request, report),
        )

    def predict_draws(
        self,
        newdata: Any = None,
        *,
        kind: str = "mean",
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
        """Return the draws that `predict` summarises; the parameters are the same.

        Returns
        -------
        DataArray
            Over ``chain``, ``draw`` and ``obs``, or the groups of `by`.

        Examples
        --------
        >>> fit.predict_draws(river.head(3)).shape
        (4, 1000, 3)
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
            lambda request: predictions.predict_draws(self._fitted, newdata, request, report),
        )

    def predict_quantiles(
        self,
        newdata: Any = None,
        q: float | Sequence[float] = (0.025, 0.5, 0.975),
        *,
        original_scale: bool | str = False,
        group_effects: bool | str | Sequence[str] = True,
        new_groups: str = "error",
        trials: Any = None,
        seed: Any = None,
        progress: bool | None = None,
    ) -> xr.DataArray:
        """Return centiles of a new observation, with the uncertainty of the fit included.

        Parameters
        ----------
        newdata : table, optional
        q : float or sequence of float
            The share of new observations that lies at or below each centile.
        original_scale, group_effects, new_groups, trials, seed, progress
            As in `predict`.

        Returns
        -------
        DataArray
            Over ``obs`` and ``quantile``.

        Examples
        --------
        >>> centiles = fit.predict_quantiles(river.head(), q=[0.1, 0.9])
        """
        request = Request(
            kind="observation",
            original_scale=original_scale,
            group_effects=group_effects,
            new_groups=new_groups,
            trials=trials,
            seed=seed,
            progress=progress,
        )
        return centiles.predict_quantiles(self._fitted, newdata, request, q)
