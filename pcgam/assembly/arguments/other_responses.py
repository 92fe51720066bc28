"""Put another response, given as an array, in the place of a model's own."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pcgam.data.columns import Column
from pcgam.data.table import Table
from pcgam.errors import DataError, plural
from pcgam.formula.variable import Learner
from pcgam.linalg import Array
from pcgam.record.inputs import Inputs


def as_responses(responses: Any, n_rows: int) -> Array:
    """Check the responses, and return them as an array with the shape (responses, `n_rows`).

    A DataFrame is taken to have a column for each response.
    """
    if isinstance(responses, pd.DataFrame):
        responses = responses.to_numpy().T
    try:
        array = np.array(responses, dtype=float)
    except (TypeError, ValueError):
        raise DataError(
            "The responses must be an array of numbers, one response a row. For ordered labels, "
            "give their positions from 0, as column.cat.codes does."
        ) from None
    if array.ndim != 2 or array.shape[1] != n_rows:
        raise DataError(
            f"The responses have shape {array.shape}, but the model uses {plural(n_rows, 'row')}. "
            f"Give an array with shape (responses, {n_rows})."
        )
    return array


def with_response(inputs: Inputs, y: Array) -> Inputs:
    """Return the inputs with another response, already transformed, checked as the first was.

    `y` stands for the whole left side, so for ``log(no3)`` it holds logarithms. For binomial data it
    holds successes, out of the same trials.
    """
    inputs.reporting.check_replaceable()
    trials = inputs.observations.trials
    columns = {"response": Column(y)}
    left_side = "response"
    if trials is not None:
        columns["trials"] = Column(trials)
        left_side = "cbind(response, trials - response)"
    table = Table(columns=columns, index=inputs.table.index)
    # Reading a response can change the family, so a copy does it.
    family = replace(inputs.family)
    _, checked = family.read(left_side, Learner(table, context={}), None)
    observations = replace(inputs.observations, y=checked.y)
    return replace(inputs, family=family, observations=observations, has_other_response=True)
