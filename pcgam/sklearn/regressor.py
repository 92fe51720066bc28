"""The estimator for numbers."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import RegressorMixin
from sklearn.utils import check_array, column_or_1d

from pcgam.api.model import Model
from pcgam.errors import DataError, FormulaError, silenced_warnings, warn
from pcgam.linalg import Array
from pcgam.priors.gamma import Gamma
from pcgam.sklearn.base import BaseGAM
from pcgam.sklearn.features import read_features

# Where the terms fit every row exactly, a prior holds the noise sd near this share of y's or above.
_LEAST_NOISE_SHARE = 1e-3


class GAMRegressor(RegressorMixin, BaseGAM):
    """A Bayesian additive model as a scikit-learn regressor.

    Parameters
    ----------
    formula : str, optional
        A right side, such as ``"s(age) + sex + (1 | site)"``. The columns of an array are ``x0``,
        ``x1`` and so on. Without one, each column of numbers gets a curve, or a line if it has under
        ten distinct values, and each column of labels gets a group effect.
    family, link : str
        As in `pcgam.gam`. For events and grades, use `GAMClassifier`.
    extrapolate : bool
        By default a new row's numbers are held to the range that was fitted, so that one far row
        cannot ruin a score. If true, curves go on in a straight line.
    coef_prior, context, draws
        As in `pcgam.gam`.
    random_state : int, Generator or RandomState, optional
        The seed.

    Attributes
    ----------
    fit_ : Fit
        The posterior, with its summary and plots. Its ``formula`` shows the terms.
    ranges_ : dict
        The least and greatest fitted value of each column that is held.

    Examples
    --------
    >>> from pcgam.sklearn import GAMRegressor
    >>> river = pcgam.datasets.load("river")  # simulated
    >>> X, y = river[["stream", "season"]], river["no3"]
    >>> regressor = GAMRegressor(random_state=1).fit(X, y)
    """

    def __init__(
        self,
        formula: str | None = None,
        family: str = "gaussian",
        *,
        link: str | None = None,
        extrapolate: bool = False,
        coef_prior: Any = None,
        context: Mapping[str, Any] | None = None,
        draws: int | None = None,
        random_state: Any = None,
    ) -> None:
        self.formula = formula
        self.family = family
        self.link = link
        self.extrapolate = extrapolate
        self.coef_prior = coef_prior
        self.context = context
        self.draws = draws
        self.random_state = random_state

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Sample the posterior.

        Parameters
        ----------
        X : DataFrame or array, shape (rows, columns)
        y : array, shape (rows,)
        sample_weight : array, optional
            As ``weights=`` in `pcgam.gam`. A row of weight zero is left out.

        Returns
        -------
        self

        Examples
        --------
        >>> regressor = GAMRegressor("s(stream, by=season)", family="gamma").fit(X, y)
        """
        frame = read_features(self, X, is_fitting=True)
        if y is None:
            raise DataError("GAMRegressor requires y to be passed, but the target y is None.")
        if self.family == "ordinal":
            raise FormulaError("family='ordinal' predicts categories. Use GAMClassifier.")
        y = check_array(y, ensure_2d=False, dtype=np.float64, input_name="y")
        return self._fit(frame, column_or_1d(y, warn=True), sample_weight)

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Return the posterior mean of the expected response. A new level gets a new group's effect.

        Parameters
        ----------
        X : DataFrame or array
        return_std : bool
            Also return the sd of a new observation of average weight. It includes the noise, as that
            of scikit-learn's ``BayesianRidge`` does.

        Returns
        -------
        ndarray, or two of them

        Examples
        --------
        >>> mean, sd = regressor.predict(X.head(), return_std=True)
        """
        rows = self._new_rows(X)
        mean = self._predicted(rows, "mean", "estimate")
        if not return_std:
            return mean
        # Any warning about the rows has just been given.
        with silenced_warnings():
            return mean, self._predicted(rows, "observation", "sd")

    def _checked_model(
        self, formula: str, table: pd.DataFrame, response: str, weights: Array | None, **more: Any
    ) -> Model:
        """Hold the noise up if there is none, since a search or a test must not stop at such data."""
        try:
            return super()._checked_model(formula, table, response, weights)
        except DataError:
            if self.family != "gaussian":
                raise
        least_sd = _LEAST_NOISE_SHARE * (table[response].std() or 1.0)
        typical_weight = 1.0 if weights is None else weights.mean()
        prior = Gamma(1.0, typical_weight * least_sd**2)
        model = super()._checked_model(formula, table, response, weights, noise_prior=prior)
        warn(f"The terms can fit every row exactly, so the noise was given the prior {prior}.")
        return model
