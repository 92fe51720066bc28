"""What the regressor and the classifier share."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, is_classifier
from sklearn.utils import check_consistent_length
from sklearn.utils.validation import check_is_fitted

from pcgam.api.model import Model
from pcgam.design.design import source_names
from pcgam.errors import DataError, FormulaError, plural, silenced_warnings
from pcgam.formula.tokens import split, tokenize
from pcgam.linalg import Array
from pcgam.sklearn.default_formula import default_terms
from pcgam.sklearn.features import fitted_ranges, read_features, refuse_gaps

# A seed that is drawn from a RandomState is below this.
_SEEDS = 2**32 - 1


class BaseGAM(BaseEstimator):
    """The arguments are those of the two estimators, which describe them."""

    formula: str | None
    family: str
    link: str | None
    extrapolate: bool
    coef_prior: Any
    context: Mapping[str, Any] | None
    draws: int | None
    random_state: Any

    def _fit(self, frame: pd.DataFrame, response: Any, sample_weight: Any) -> Self:
        """Fit a response that has been checked, to a frame from `read_features`."""
        check_consistent_length(frame, response, sample_weight)
        name = _unused_name("y", frame)
        table = frame.assign(**{name: response})
        weights = None
        if sample_weight is not None:
            weights = _checked_weights(sample_weight)
            table = table[weights > 0]
            weights = weights[weights > 0]
        if len(table) < 2:
            raise DataError(f"X has {plural(len(table), 'sample')}. A fit needs at least two.")
        if is_classifier(self) and table[name].nunique() < len(np.unique(response)):
            raise DataError("sample_weight is zero in all the rows of a class. Drop those rows.")

        features = table.drop(columns=name)
        refuse_gaps(features, self._columns_named(features))
        model = self._model(name, table, features, weights)
        self.fit_ = model.fit(draws=self.draws, seed=self._seed(), progress=False)
        self.ranges_ = fitted_ranges(model._plan.inputs, features)
        return self

    def _columns_named(self, features: pd.DataFrame) -> list[str]:
        if self.formula is None:
            return list(features)
        words = {token.name for token in tokenize(self._right_side())}
        return [name for name in features if name in words or "." in words]

    def _right_side(self) -> str:
        if not isinstance(self.formula, str):
            raise FormulaError(f"formula must be text such as 's(x) + g', but is {self.formula!r}.")
        right_side = self.formula.strip().removeprefix("~").strip()
        if len(split(tokenize(right_side), "~")) > 1:
            raise FormulaError(
                f"formula={self.formula!r} has a left side, but the response is y in fit(X, y). Give "
                "only what follows the ~."
            )
        return right_side

    def _model(
        self, response: str, table: pd.DataFrame, features: pd.DataFrame, weights: Array | None
    ) -> Model:
        def with_terms(terms: str) -> Model:
            return self._checked_model(f"{response} ~ {terms}", table, response, weights)

        if self.formula is not None:
            return with_terms(self._right_side())
        # Lines with no penalty that fit every row, or separate some, say little of new ones.
        shrinks_lines = features.shape[1] >= len(features) - 1
        if not shrinks_lines and self.family != "gaussian":
            with silenced_warnings():
                shrinks_lines = "separation" in with_terms(default_terms(features))._plan.notes
        return with_terms(default_terms(features, shrinks_lines=shrinks_lines))

    def _checked_model(
        self, formula: str, table: pd.DataFrame, response: str, weights: Array | None, **more: Any
    ) -> Model:
        # New rows can have weights only in a column with a name.
        column = None if weights is None else _unused_name("weight", table)
        return Model(
            formula,
            table if column is None else table.assign(**{column: weights}),
            family=self.family,
            link=self.link,
            weights=column,
            coef_prior=self.coef_prior,
            context=self.context,
            **more,
        )

    def _seed(self) -> Any:
        if isinstance(self.random_state, np.random.RandomState):
            return int(self.random_state.randint(_SEEDS, dtype=np.int64))
        return self.random_state

    def _new_rows(self, X: Any) -> pd.DataFrame:
        """Return the rows to predict for, held to the fitted ranges unless they are to extrapolate."""
        check_is_fitted(self, "fit_")
        frame = read_features(self, X, is_fitting=False)
        refuse_gaps(frame, source_names(self.fit_._fitted.inputs.design.variables()))
        if self.extrapolate:
            return frame
        held = {name: frame[name].clip(*ends) for name, ends in self.ranges_.items()}
        return pd.DataFrame(dict(frame.items()) | held)

    def _predicted(self, rows: pd.DataFrame, kind: str, statistic: str) -> Array:
        inputs = self.fit_._fitted.inputs
        column = inputs.weights_column
        if column:
            # Weight 1 would make the noise of a new row depend on the weights' units.
            rows = rows.assign(**{column: inputs.table.columns[column].values.mean()})
        result = self.fit_.predict(rows, kind=kind, prob=None, new_groups="draw", progress=False)
        return result[statistic].to_numpy()


def _unused_name(name: str, frame: pd.DataFrame) -> str:
    while name in frame:
        name += "_"
    return name


def _checked_weights(sample_weight: Any) -> Array:
    weights = np.asarray(sample_weight, dtype=float)
    if weights.ndim != 1 or not np.all(weights >= 0):
        raise DataError("sample_weight needs one number for each row, and none may be negative.")
    if not weights.any():
        raise DataError("sample_weight is zero in every row. At least two must be non-zero.")
    return weights
