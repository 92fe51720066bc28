"""The estimator for two classes, or for several in order."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import ClassifierMixin
from sklearn.utils import Tags, assert_all_finite, column_or_1d
from sklearn.utils.multiclass import check_classification_targets

from pcgam.errors import DataError, check_choice, listing
from pcgam.linalg import Array
from pcgam.sklearn.base import BaseGAM
from pcgam.sklearn.features import read_features


class GAMClassifier(ClassifierMixin, BaseGAM):
    """A Bayesian additive model as a scikit-learn classifier.

    Parameters
    ----------
    formula : str, optional
        A right side, such as ``"s(age) + sex + (1 | site)"``. The columns of an array are ``x0``,
        ``x1`` and so on. Without one, each column of numbers gets a curve, or a line if it has under
        ten distinct values, and each column of labels gets a group effect.
    family, link : str
        ``"bernoulli"`` for two classes, or ``"ordinal"`` for numbers or an ordered Categorical. For
        several classes with no order, wrap the estimator in ``OneVsRestClassifier``.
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
    classes_ : ndarray
        The labels, sorted.

    Examples
    --------
    >>> from pcgam.sklearn import GAMClassifier
    >>> river = pcgam.datasets.load("river")  # simulated
    >>> X, is_high = river[["stream", "season"]], river["no3"] > river["no3"].median()
    >>> classifier = GAMClassifier(random_state=1).fit(X, is_high)
    """

    def __init__(
        self,
        formula: str | None = None,
        family: str = "bernoulli",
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

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = self.family == "ordinal"
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Sample the posterior.

        Parameters
        ----------
        X : DataFrame or array, shape (rows, columns)
        y : array of labels, shape (rows,)
        sample_weight : array, optional
            How many times each row counts.

        Returns
        -------
        self

        Examples
        --------
        >>> classifier = GAMClassifier("s(stream) + season").fit(X, is_high)
        """
        check_choice("family", self.family, ("bernoulli", "binomial", "ordinal"))
        frame = read_features(self, X, is_fitting=True)
        if y is None:
            raise DataError("GAMClassifier requires y to be passed, but the target y is None.")
        labels = column_or_1d(y, warn=True)
        assert_all_finite(labels, input_name="y")
        check_classification_targets(labels)
        self.classes_, codes = np.unique(labels, return_inverse=True)
        self._ranks = self._ranks_of_classes(y)
        return self._fit(frame, self._ranks[codes], sample_weight)

    def _ranks_of_classes(self, y: Any) -> Array:
        """Return each class's place from the lowest, which need not be its place in `classes_`."""
        found = listing(self.classes_)
        if len(self.classes_) < 2:
            raise DataError(f"y has one class only, {found}. A classifier needs two.")
        if self.family != "ordinal":
            if len(self.classes_) > 2:
                raise DataError(
                    f"Only binary classification is supported. y has the classes {found}. If they "
                    "have an order pass family='ordinal', and otherwise use "
                    "OneVsRestClassifier(GAMClassifier())."
                )
            return np.arange(2)
        kind = getattr(y, "dtype", None)
        if isinstance(kind, pd.CategoricalDtype) and kind.ordered:
            return np.argsort(np.argsort(kind.categories.get_indexer(self.classes_)))
        if len(self.classes_) > 2 and not np.issubdtype(self.classes_.dtype, np.number):
            raise DataError(
                f"y holds labels with no order, {found}. Give numbers, or "
                "pandas.Categorical(y, [...], ordered=True)."
            )
        return np.arange(len(self.classes_))

    def predict_proba(self, X: Any) -> Array:
        """Return the posterior chance of each class.

        Parameters
        ----------
        X : DataFrame or array

        Returns
        -------
        ndarray, shape (rows, classes)

        Examples
        --------
        >>> chances = classifier.predict_proba(X.head())
        """
        chances = self._predicted(self._new_rows(X), "mean", "estimate")
        if self.family == "ordinal":
            return chances[:, self._ranks]
        return np.column_stack([1 - chances, chances])

    def predict(self, X: Any) -> Array:
        """Return the likeliest class.

        Parameters
        ----------
        X : DataFrame or array

        Returns
        -------
        ndarray

        Examples
        --------
        >>> labels = classifier.predict(X.head())
        """
        chances = self.predict_proba(X)
        return self.classes_[chances.argmax(axis=1)]
