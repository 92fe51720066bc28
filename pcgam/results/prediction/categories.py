"""Give a result about the mean of an ordinal response for each category's chance in turn."""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np
import xarray as xr

from pcgam.design.design import MEAN
from pcgam.errors import each_warning_once
from pcgam.families.ordinal import Ordinal
from pcgam.linalg import Array
from pcgam.record.declared import free_name
from pcgam.record.fitted import Fitted
from pcgam.results.prediction.request import Request

# The dimension that runs over the categories.
CATEGORY = "category"

Result = TypeVar("Result", xr.Dataset, xr.DataArray)


def by_category(fitted: Fitted, request: Request, answer: Callable[[Request], Result]) -> Result:
    """Return the `answer` to a request, with a last dimension for the categories if it needs one."""
    family = fitted.inputs.family
    is_about_mean = request.kind == "mean" and request.parameter in (None, MEAN)
    if not isinstance(family, Ordinal) or not is_about_mean:
        return answer(request)

    results = []
    with each_warning_once():
        for code in range(len(family.categories)):
            # Each gets its own copy of a Generator, so that a new group is the same in all.
            own = replace(request, category=code, seed=copy.deepcopy(request.seed))
            results.append(_without_our_name(answer(own)))
    stacked = xr.concat(results, dim=CATEGORY, coords="minimal", compat="override", join="override")
    return stacked.assign_coords({CATEGORY: category_labels(family)}).transpose(..., CATEGORY)


def category_labels(family: Ordinal) -> Array:
    """Return the coordinate of the categories. NumPy would turn a mix of types into text."""
    has_one_type = len({type(category) for category in family.categories}) == 1
    are_numbers = family.scores.tolist() == family.categories
    return np.array(family.categories, dtype=None if has_one_type or are_numbers else object)


def _without_our_name(result: Result) -> Result:
    """Let a column of the user's that is called "category" give way."""
    if CATEGORY not in result.coords:
        return result
    return result.rename({CATEGORY: free_name(CATEGORY, [str(name) for name in result.coords])})
