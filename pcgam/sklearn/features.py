"""Read scikit-learn's ``X`` as a table, and hold new rows to the range that was fitted."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import validate_data

from pcgam.data.columns import read_column
from pcgam.design.design import source_names
from pcgam.errors import DataError, listing, plural
from pcgam.formula.functions import without_numpy_prefix
from pcgam.formula.tokens import tokenize
from pcgam.formula.variable import Variable
from pcgam.record.inputs import Inputs
from pcgam.results.prediction.far_rows import ranged_covariates

# The functions and operators whose values repeat.
_PERIODIC = ("sin", "cos", "tan", "%%", "%")


def read_features(estimator: Any, X: Any, *, is_fitting: bool) -> pd.DataFrame:
    """Return a new frame with rows numbered from 0. Columns without names are ``x0``, ``x1``..."""
    if hasattr(X, "columns"):
        validate_data(estimator, X, reset=is_fitting, skip_check_array=True)
        frame = _as_pandas(X)
    else:
        frame = pd.DataFrame(validate_data(estimator, X, reset=is_fitting, dtype=np.float64))
    numbered = [f"x{position}" for position in range(frame.shape[1])]
    names = getattr(estimator, "feature_names_in_", numbered)
    return frame.set_axis([str(name) for name in names], axis=1).reset_index(drop=True)


def _as_pandas(X: Any) -> pd.DataFrame:
    if isinstance(X, pd.DataFrame):
        return X
    return pd.DataFrame({name: np.asarray(X[name]) for name in X.columns})


def refuse_gaps(frame: pd.DataFrame, names: list[str]) -> None:
    """Refuse missing values in some columns. An estimator must answer for every row."""
    is_missing = frame[[name for name in names if name in frame]].isna()
    if is_missing.to_numpy().any():
        incomplete = is_missing.columns[is_missing.any()]
        raise DataError(
            f"X has missing values (NaN) in {plural(int(is_missing.any(axis=1).sum()), 'row')}, in "
            f"{listing(incomplete)}. Drop those rows, or put a SimpleImputer before the estimator."
        )


def fitted_ranges(inputs: Inputs, frame: pd.DataFrame) -> dict[str, tuple[Any, Any]]:
    """Return the least and greatest value of each column that the model could extrapolate along.

    A column that also gives a group, a place in a cycle or an offset must keep its own values.
    """
    ranged = [x for term in inputs.design.terms for x in ranged_covariates(term)]
    others = list(inputs.design.offsets)
    for term in inputs.design.terms:
        own_keys = [x.key for x in ranged_covariates(term)]
        others += [x for x in term.variables if x.key not in own_keys]
    others += inputs.factors.values()
    others += filter(_is_periodic, ranged)
    names = [name for name in source_names(ranged) if name not in source_names(others)]
    return {
        name: (frame[name].min(), frame[name].max())
        for name in names
        if name in frame and is_quantity(frame[name])
    }


def is_quantity(column: pd.Series) -> bool:
    """Tell whether a column holds numbers or dates, and not labels."""
    return read_column(str(column.name), column).kind in ("number", "date")


def _is_periodic(x: Variable) -> bool:
    """Tell whether an expression makes a cycle by hand, as ``sin(2 * pi * day / 365)`` does."""
    return any(without_numpy_prefix(token.text) in _PERIODIC for token in tokenize(x.text))
