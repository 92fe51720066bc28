"""Read ``censored(...)``: values that are beyond a limit, as flags or the text itself says."""

import itertools

import numpy as np

from pcgam.censoring.flags import SIDES, read_flag
from pcgam.censoring.response import Censoring, with_limits_as_numbers
from pcgam.data.columns import Column
from pcgam.data.detection_limits import read_limits
from pcgam.data.table import Table
from pcgam.errors import DataError, listing, warn
from pcgam.families.observations import Observations, between
from pcgam.formula.calls import Call
from pcgam.formula.evaluate import evaluate
from pcgam.formula.expression import expression
from pcgam.formula.rewrite import call_text
from pcgam.formula.tokens import tokenize
from pcgam.formula.variable import Learner, Variable
from pcgam.linalg import Array

# A column is moved by this share of its values, to see which way a transform goes.
_NUDGE = 1e-6
# Censored rows that lie beyond this share of the others leave no doubt about their side.
_SURELY_BEYOND = 0.9
_OPPOSITE_SIDE = {"left": "right", "right": "left"}
# Where each side puts the true value, in words.
_DIRECTION = {"left": "below", "right": "above"}


def read_censored(
    call: Call, learner: Learner, weights: Array | None
) -> tuple[Censoring, Observations]:
    """Evaluate and check a response that is censored at a limit in some rows."""
    table = learner.table
    text_columns = _text_columns(call, table)
    numeric_table = Table(columns=with_limits_as_numbers(table, text_columns), index=table.index)
    on_numbers = Learner(numeric_table, learner.context)
    response = on_numbers.variable(call.args[0], "number")
    y = on_numbers.values[response.key]

    # The rows that left= and right= mark.
    conditions = []
    marked = {side: np.zeros(len(y), dtype=bool) for side in SIDES}
    for side in call.options:
        condition, marked[side] = read_flag(call, side, learner, y)
        conditions.append(condition)
    for side in call.options:
        _check_flag_direction(call, side, response, on_numbers, marked[side])

    # The rows whose text has a < or a >.
    for name in text_columns:
        _, signs = read_limits(name, table.columns[name])
        _check_rising(call, response, name, on_numbers, marked=signs != 0)
        marked["left"] |= signs < 0
        marked["right"] |= signs > 0

    if not text_columns and not conditions:
        warn(
            f"{call.text}: the values are plain numbers, with no < or >, so no row is censored. If a "
            f"column marks the limits, write censored({call.args[0]}, left=condition)."
        )
    on_both_sides = marked["left"] & marked["right"]
    if on_both_sides.any():
        raise DataError(
            f"{call.text}: {table.name_rows(on_both_sides)} would be censored on both sides, which "
            "says nothing of the value. Correct the conditions, or drop those rows."
        )

    censoring = Censoring(
        text=call.text, values=[response], conditions=conditions, text_columns=text_columns
    )
    lower = np.where(marked["left"], -np.inf, y)
    upper = np.where(marked["right"], np.inf, y)
    return censoring, between(lower, upper, weights)


def _text_columns(call: Call, table: Table) -> list[str]:
    """Name the response's column of text, such as ``<0.01``, in a list of one or none.

    A column that the response only compares, as in ``unit == 'mg'``, holds labels and not limits.
    """
    text = call.args[0]
    words = [token.name for token in tokenize(text)]
    compared = {
        word for word, following in itertools.pairwise(words) if following in ("==", "!=", "%in%")
    }
    names = [
        name
        for name in expression(text).names
        if name in table.columns and table.columns[name].coded and name not in compared
    ]
    if len(names) > 1:
        raise DataError(
            f"{call.text}: {listing(names)} all hold text, but only one column can hold limits. "
            "Work out each row's bounds, and write interval(low, high)."
        )
    return names


def _falls_with(name: str, response: Variable, learner: Learner) -> Array:
    """Tell in which rows a response falls as one of its columns rises.

    `name` is that column. It is raised a little, and the response is evaluated again.
    """
    columns = learner.table.columns
    numbers = columns[name].values
    sizes = np.where(numbers == 0, _NUDGE, np.abs(numbers))
    nudged = Column(numbers + _NUDGE * sizes)
    after = evaluate(
        expression(response.text),
        columns | {name: nudged},
        learner.context,
        response.memory,
        learning=False,
    )
    return after.values < learner.values[response.key]


def _check_rising(
    call: Call, response: Variable, name: str, learner: Learner, marked: Array
) -> None:
    """Refuse a transform of a column of text that falls in any row that has a < or a >."""
    falling = marked & _falls_with(name, response, learner)
    if falling.any():
        raise DataError(
            f"{call.text}: {response.text} is decreasing in {name}, so it would turn each < into a > "
            f"in {learner.table.name_rows(falling)}. Use an increasing transform, such as "
            f"-({response.text})."
        )


def _check_flag_direction(
    call: Call, side: str, response: Variable, learner: Learner, flagged: Array
) -> None:
    """Object to a flag that may be on the wrong side, because the response's transform is decreasing.

    A side is that of the response as written, so ``left=`` on ``-y`` says that ``y`` is above its
    limit. Where the `flagged` rows lie decides: at the stated end they pass, at the other end they
    are refused, and in between they get a warning.
    """
    columns = learner.table.columns
    names = [name for name in expression(response.text).names if name in columns]
    if len(names) != 1:
        return
    name = names[0]
    if columns[name].kind != "number" or flagged.all():
        return
    if not (flagged & _falls_with(name, response, learner)).any():
        return

    # How many of the other rows a typical flagged row lies beyond, on the side that was stated.
    outwards = SIDES[side] * learner.values[response.key]
    share_beyond = np.mean(outwards[~flagged] <= np.median(outwards[flagged]))
    if share_beyond > _SURELY_BEYOND:
        return

    swapped_options = {_OPPOSITE_SIDE[option]: text for option, text in call.options.items()}
    swapped_call = call_text(call.name, call.args, swapped_options)
    stated = _DIRECTION[side]
    opposite = _DIRECTION[_OPPOSITE_SIDE[side]]
    reading = (
        f"{call.text}: {response.text} is decreasing in {name}, so {side}= says that it is "
        f"{stated} its value, and {name} {opposite} its limit."
    )
    advice = f"If {name} is {stated} its limit in those rows, write {swapped_call}."
    if share_beyond < 1 - _SURELY_BEYOND:
        raise DataError(f"{reading} But the rows that it marks lie at the other end. {advice}")
    warn(f"{reading} {advice}")
