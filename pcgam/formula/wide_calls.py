"""Read what ``lagged()`` and ``signal()`` need of the table, before any term is built."""

import ast
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from pcgam import limits
from pcgam.errors import FormulaError, check_integer, listing, suggestion
from pcgam.formula.calls import Call, is_call, read_call
from pcgam.formula.evaluate import evaluate
from pcgam.formula.expression import expression
from pcgam.formula.tokens import split, text_of, tokenize

_LAG_EXAMPLE = "lagged(x, 21, time=date)"


class LagCall(NamedTuple):
    """The parts of ``lagged(x, 21, time=date, by=city)``. Only a surface has a `curve`."""

    exposure: str
    curve: Call | None
    longest: str
    time: str
    by: str | None

    @classmethod
    def read(cls, call: Call) -> "LagCall":
        longest = [*call.args[1:], *([call.options["lags"]] if "lags" in call.options else [])]
        if not call.args or len(longest) != 1 or ":" in longest[0]:
            raise FormulaError(
                f"{call.text}: give a column and then the longest lag, as in {_LAG_EXAMPLE}. The "
                "lags run from 0 to that."
            )
        if "time" not in call.options:
            raise FormulaError(
                f"{call.text}: lags are looked up by time, and never by position. Name the column "
                f"of times, as in {_LAG_EXAMPLE}; if the rows are evenly spaced, number them."
            )
        tokens = tokenize(call.args[0])
        curve = read_call(tokens) if is_call(tokens) and tokens[0].name == "s" else None
        if curve and len(curve.args) != 1:
            raise FormulaError(
                f"{call.text}: the curve takes one covariate, as in lagged(s(x), ...)."
            )
        return cls(
            exposure=curve.args[0] if curve else call.args[0],
            curve=curve,
            longest=longest[0],
            time=call.options["time"],
            by=call.options.get("by"),
        )

    @property
    def label(self) -> str:
        return f"lagged(s({self.exposure}))" if self.curve else f"lagged({self.exposure})"

    @property
    def placing_names(self) -> list[str]:
        """The names that say when a row is, and in which series."""
        factors = [text_of(part) for part in split(tokenize(self.by), ":")] if self.by else []
        return [name for text in [self.time, *factors] for name in expression(text).names]

    def longest_lag(self, context: Mapping[str, Any]) -> int:
        longest = evaluate(expression(self.longest), columns={}, context=context)
        return check_integer("the longest lag", longest, low=1, high=limits.LAGS)


def with_columns_listed(call: Call, headers: Sequence[str], context: Mapping[str, Any]) -> Call:
    """Give a call to ``lagged()`` or ``signal()`` the `names` that it reads. Others stay as they are."""
    if call.name == "lagged":
        lag = LagCall.read(call)
        names = [*expression(lag.exposure).names, *lag.placing_names]
        return replace(call, names=names, shown=lag.label)
    if call.name != "signal":
        return call
    names = [name for text in call.args for name in _signal_columns(call, text, headers, context)]
    repeated = pd.Index(names)[pd.Index(names).duplicated()]
    if len(repeated):
        raise FormulaError(f"{call.text} names {listing(repeated)} twice. Name each column once.")
    if not 2 <= len(names) <= limits.SIGNAL_COLUMNS:
        raise FormulaError(
            f"{call.text} needs from 2 to {limits.SIGNAL_COLUMNS:,} columns, but has {len(names):,}. "
            "Give a run of them, as in signal(nm900:nm1700), or a list of their names."
        )
    return replace(call, names=names, shown=f"signal({', '.join(call.args)})")


def _signal_columns(
    call: Call, text: str, headers: Sequence[str], context: Mapping[str, Any]
) -> list[str]:
    """Name the columns in one argument: a run, a list, a list in the context, or a single column."""
    ends = [text_of(end) for end in split(tokenize(text), ":")]
    if len(ends) == 2:
        first, last = (headers.index(_column(call, expression(end).tree, headers)) for end in ends)
        if first > last:
            raise FormulaError(
                f"{call.text}: {headers[first]!r} comes after {headers[last]!r} in the table. Swap them."
            )
        return list(headers[first : last + 1])
    tree = expression(":".join(ends)).tree
    match tree:
        case ast.List(elts=items) | ast.Tuple(elts=items):
            return [_column(call, item, headers) for item in items]
        case ast.Call(func=ast.Name(id="c" | "cbind"), args=items):
            return [_column(call, item, headers) for item in items]
        case ast.Name(id=name) if name not in headers and pd.api.types.is_list_like(
            context.get(name)
        ):
            return [_column(call, ast.Constant(str(item)), headers) for item in context[name]]
    return [_column(call, tree, headers)]


def _column(call: Call, node: ast.expr, headers: Sequence[str]) -> str:
    """Return the column that a name, a text or a number stands for."""
    match node:
        case ast.Name(id=name) | ast.Constant(value=str(name)):
            pass
        case ast.Constant(value=float(number)):
            name = str(number) if str(number) in headers else f"{number:g}"
        case _:
            raise FormulaError(
                f"{call.text}: a signal is made of columns as they are, and not of "
                f"{ast.unparse(node)}. Transform them in the table."
            )
    if name not in headers:
        raise FormulaError(
            f"{call.text}: the data has no column {name!r:.60}. {suggestion(name, headers)}"
        )
    return name
