"""Arguments that users bring from mgcv: those that carry over, and advice for the rest."""

import itertools
from typing import Any

from pcgam.errors import FormulaError
from pcgam.formula.calls import Call
from pcgam.formula.lme4_syntax import random_curves
from pcgam.formula.rewrite import call_text
from pcgam.formula.variable import Learner
from pcgam.terms.periods import likely_period

_CYCLIC = ("cc", "cp")
_USE_U = "Smoothness is estimated under the prior: set it with U= and alpha=, as in s(x, U=8)."
ADVICE = {
    "m": "For mgcv's m=c(2, 2) write degree=3, order=2: degree is its first number plus one, and "
    "order its second.",
    "sp": _USE_U,
    "df": _USE_U,
    "lam": _USE_U,
    "fx": "For a curve with no penalty use poly(x, 4). " + _USE_U,
    "id": "For one precision for all levels, write s(x, by=g, shared=TRUE).",
    "knots": "Knots are equally spaced. Set their number with k=, and a cycle with period=.",
    "n_splines": "Write k=.",
    "xt": "For a map write mrf(region, graph=name), and pass context={'name': neighbours}.",
    "d": "Each margin of te() is one covariate. Remove d=.",
}
UNKNOWN_CALLS = {
    "t2": "Write te(x, z).",
    **dict.fromkeys(
        ["ar", "arma", "AR1", "car1", "corAR1", "corCAR1"],
        "For serial noise write ar1(time), or ar1(time, by=series).",
    ),
    "gp": "Write s(x) for a curve, or s(x, z) for a surface on a map.",
    "bs": "Write s(x) for a spline, or poly(x, 3) for a fixed polynomial.",
    "ns": "Write s(x) for a spline, or poly(x, 3) for a fixed polynomial.",
}


def translate(call: Call, learner: Learner) -> Call:
    """Return a call that uses ``bs=`` in our spelling, or an error that gives that spelling."""
    if call.name in UNKNOWN_CALLS:
        raise FormulaError(f"{call.text}: there is no {call.name}(). {UNKNOWN_CALLS[call.name]}")
    if call.name not in ("s", "te", "ti"):
        return call
    options = dict(call.options)
    given: Any = learner.constant(options.pop("bs")) if "bs" in options else []
    pair = call.name == "s" and len(call.args) == 2
    if given == "re" and len(call.args) == 1:
        return Call("re", call.text, call.args, options)
    if given == "fs" and pair:
        x, group = call.args[:: -1 if learner.is_factor(call.args[0]) else 1]
        return random_curves(Call("s", call.text, [x], options), group, call.text)
    if given in ([], "tp") and pair:
        return Call("tp", call.text, call.args, options, shown=call.label)
    bases = given if isinstance(given, list) else [given]
    for basis in bases:
        if basis == "ps" or (basis in _CYCLIC and "period" in options):
            continue
        ours = Call(call.name, call.text, call.args, options)
        advice = _as_cycle(ours, bases, learner) if basis in _CYCLIC else _our_spelling(ours, basis)
        raise FormulaError(f"{call.text}: in place of bs={basis!r}, {advice}.")
    return Call(call.name, call.text, call.args, options)


def _our_spelling(call: Call, basis: Any) -> str:
    if basis == "re":
        return "write a random slope as (x | g) or (0 + x | g), and crossed groups as (1 | a:b)"
    if basis == "mrf":
        field = call_text("mrf", call.args, {"graph": "name"})
        return f"write {field}, and pass context={{'name': neighbours}}"
    if basis == "fs":
        return "write (s(x) | g) for a random curve for each level"
    return f"all curves are P-splines: write {call_text(call.name, call.args, call.options)}"


def _as_cycle(call: Call, bases: list[Any], learner: Learner) -> str:
    """Advise periods from the covariates' own ranges, which mgcv would have taken for them."""
    periods = []
    ranges = []
    for text, basis in zip(call.args, itertools.cycle(bases)):
        if basis not in _CYCLIC:
            periods.append("None")
            continue
        x = learner.variable(text, "number")
        if x.kind == "date":
            is_long = x.high - x.low >= 365
            periods.append("365.25" if is_long else "1")
            ranges.append(f"{x.name} is counted in days, so for a {'year' if is_long else 'day'}")
        else:
            periods.append(f"{likely_period(learner.values[x.key]):.7g}")
            ranges.append(f"{x.name} runs from {x.low:.6g} to {x.high:.6g}. If that is one cycle,")
    period = periods[0] if len(periods) == 1 else f"[{', '.join(periods)}]"
    term = call_text(call.name, call.args, call.options | {"period": period})
    start = "give the length of the cycle, such as period=1 for a year in decimal years."
    return " ".join([start, *ranges[:1], f"write {term}"])
