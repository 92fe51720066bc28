"""Arguments that users bring from mgcv: those that carry over, and advice for the rest."""

from typing import Any

from pcgam.errors import FormulaError
from pcgam.formula.calls import Call
from pcgam.formula.lme4_syntax import random_curves
from pcgam.formula.variable import Learner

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
    args, pair = ", ".join(call.args), call.name == "s" and len(call.args) == 2
    if given == "re" and len(call.args) == 1:
        return Call("re", call.text, call.args, options)
    if given == "fs" and pair:
        x, group = call.args[:: -1 if learner.is_factor(call.args[0]) else 1]
        return random_curves(Call("s", call.text, [x], options), group, call.text)
    if given in ([], "tp") and pair:
        return Call("tp", call.text, call.args, options, shown=call.label)
    for basis in given if isinstance(given, list) else [given]:
        if basis == "ps" or (basis in ("cc", "cp") and "period" in options):
            continue
        period = "24" if call.name == "s" else "[None, 24]"
        spelling = {
            "cc": f"give the length of the cycle, as in {call.name}({args}, period={period})",
            "re": "write a random slope as (x | g) or (0 + x | g), and crossed groups as (1 | a:b)",
            "mrf": f"write mrf({args}, graph=name), and pass context={{'name': neighbours}}",
            "fs": "write (s(x) | g) for a random curve for each level",
        }.get(
            "cc" if basis == "cp" else str(basis),
            "all curves are P-splines: write s(x), or s(x, z) or te(x, z) for a surface",
        )
        raise FormulaError(f"{call.text}: in place of bs={basis!r}, {spelling}.")
    return Call(call.name, call.text, call.args, options)
