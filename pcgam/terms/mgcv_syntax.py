"""Arguments that users bring from mgcv: those that carry over, and advice for the rest."""

import itertools
from dataclasses import replace
from typing import Any

from pcgam.errors import FormulaError
from pcgam.formula.calls import Call
from pcgam.formula.lme4_syntax import random_curves
from pcgam.formula.rewrite import call_text
from pcgam.formula.variable import Learner
from pcgam.terms.periods import likely_period, period_option

# mgcv's names for its cyclic bases.
_CYCLIC = ("cc", "cp")
# Its bases for groups.
_OF_GROUPS = ("re", "fs", "sz", "mrf")
# The names of monotone bases in scam, and the shape of each.
_MONOTONE = {"mpi": "increasing", "mpd": "decreasing", "miso": "increasing", "mifo": "increasing"}
# Its bases that are also, or only, convex or concave, and any monotone shape that they have.
_CURVED = {
    "micx": "increasing",
    "micv": "increasing",
    "mdcx": "decreasing",
    "mdcv": "decreasing",
    "cx": "",
    "cv": "",
}
# Dates that span this many days are advised a yearly cycle, and shorter spans a daily one.
_DAYS_IN_A_YEAR = 365
# The advice for any argument that fixes the smoothness.
_USE_U = "Smoothness is estimated under the prior: set it with U= and alpha=, as in s(x, U=8)."
# What to write in place of an argument that pcgam does not have.
ADVICE = {
    "m": "Only curves, and the margins of te(), have a choice of penalty. Remove m=.",
    "sp": _USE_U,
    "df": _USE_U,
    "lam": _USE_U,
    "fx": "For a curve with no penalty use ns(x, 4). " + _USE_U,
    "id": "For one precision for all levels, write s(x, by=g, shared=TRUE).",
    "knots": "Knots can be placed in s(x) and te(x, z). Here, set the size of the basis with k=.",
    "shape": "Only a plain curve can have a shape, as in s(x, shape='increasing').",
    "constraints": "Write s(x, shape='increasing') or s(x, shape='decreasing').",
    "n_splines": "Write k=.",
    "xt": "Remove xt=. For a cycle give period=, and for a map write mrf(region, graph=name) and "
    "pass context={'name': neighbours}.",
    "d": "Each margin of te() is one covariate. Remove d=.",
}
# What to write in place of a function that pcgam does not have.
UNKNOWN_CALLS = {
    **dict.fromkeys(
        ["ar", "arma", "AR1", "car1", "corAR1", "corCAR1"],
        "Serial noise is of the first order, along a column of times: write ar1(time), or "
        "ar1(time, by=series).",
    ),
    "mo": "For a monotone curve write s(x, shape='increasing'), with x as numbers.",
    "gp": "Write s(x) for a curve, or s(x, z) for a surface on a map.",
}


def translate(call: Call, learner: Learner) -> Call:
    """Return a call that uses ``bs=`` in our spelling, or an error that gives that spelling."""
    if call.name in UNKNOWN_CALLS:
        raise FormulaError(f"there is no {call.name}(). {UNKNOWN_CALLS[call.name]}")
    if call.name not in ("s", "te", "ti"):
        return call
    options = dict(call.options)
    stated_basis: Any = []
    if "bs" in options:
        stated_basis = learner.constant(options.pop("bs"))
    without_basis = Call(name=call.name, text=call.text, args=call.args, options=options)

    is_s_of_two = call.name == "s" and len(call.args) == 2
    if stated_basis == "re" and len(call.args) == 1:
        return replace(without_basis, name="re")
    if stated_basis == "re" and call.name == "s" and call.args:
        return _as_random_effect(without_basis, learner)
    if stated_basis == "fs" and is_s_of_two:
        return _as_random_curves(without_basis, learner)
    # As in mgcv, s(x, z) is a thin-plate spline unless another basis is stated.
    if stated_basis in ([], "tp") and is_s_of_two:
        return replace(without_basis, name="tp", shown=call.label)
    bases = stated_basis if isinstance(stated_basis, list) else [stated_basis]
    _check_are_p_splines(without_basis, bases, learner)
    if call.name == "s" and "shape" in options:
        return replace(without_basis, name="monotone", shown=call.label)
    return without_basis


def _as_random_effect(call: Call, learner: Learner) -> Call:
    """Rewrite ``s(g, x, bs="re")``: the factors make the groups, and a number makes a slope."""
    factors = [text for text in call.args if learner.is_factor(text)]
    numbers = [text for text in call.args if text not in factors]
    if not factors or len(numbers) + ("by" in call.options) > 1:
        raise FormulaError(
            "bs='re' takes factors, and at most one number for a slope. Write factor(g) for groups "
            "that are numbered, or (0 + x | g)."
        )
    slope = {"by": numbers[0]} if numbers else {}
    return replace(call, name="re", args=[":".join(factors)], options=call.options | slope)


def _as_random_curves(call: Call, learner: Learner) -> Call:
    """Rewrite ``s(x, g, bs="fs")`` as ``(s(x) | g)``. The factor may come first or second."""
    if learner.is_factor(call.args[0]):
        group, covariate = call.args
    else:
        covariate, group = call.args
    curve = replace(call, args=[covariate])
    return random_curves(curve, group, call.text)


def _check_are_p_splines(call: Call, bases: list[Any], learner: Learner) -> None:
    """Refuse any basis but a P-spline, or a cyclic one whose period is stated."""
    # A basis that has no equivalent is the one to name, whichever margin has it.
    for basis in sorted(bases, key=lambda basis: basis not in _OF_GROUPS):
        if basis == "ps":
            continue
        if basis in _CYCLIC:
            if "period" in call.options:
                continue
            advice = _cycle_advice(call, bases, learner)
        else:
            advice = _basis_advice(call, basis)
        raise FormulaError(f"in place of bs={basis!r}, {advice}.")


def _basis_advice(call: Call, basis: Any) -> str:
    """Say what to write for one of mgcv's bases that is not cyclic."""
    if basis == "re":
        return "write a random slope as (x | g), and a random curve as (s(x) | g)"
    if basis == "mrf":
        field = call_text("mrf", call.args, {"graph": "name"})
        return f"write {field}, and pass context={{'name': neighbours}}"
    if basis == "fs":
        return "write (s(x) | g) for a random curve for each level"
    if basis == "sz":
        return "write s(x) + (s(x) | g) for a common curve and each level's departure from it"
    shape = (_MONOTONE | _CURVED).get(basis) if isinstance(basis, str) else None
    if shape is not None:
        curve = call_text(call.name, call.args, call.options | {"shape": shape and repr(shape)})
        lost = ", which is not constrained to be convex or concave" if basis in _CURVED else ""
        return f"write {curve}{lost}"
    if basis == "sc":
        return "write s(x, shape='increasing') or s(x, shape='decreasing') for a monotone curve"
    return f"all curves are P-splines: write {call_text(call.name, call.args, call.options)}"


def _cycle_advice(call: Call, bases: list[Any], learner: Learner) -> str:
    """Advise periods from the covariates' ranges, which mgcv would have taken for them."""
    periods = []
    reasons = []
    # A single bs= stands for every covariate.
    for text, basis in zip(call.args, itertools.cycle(bases)):
        if basis in _CYCLIC:
            period, reason = _guess_period(text, learner)
            periods.append(period)
            reasons.append(reason)
        else:
            periods.append("None")
    term = call_text(call.name, call.args, call.options | {"period": period_option(periods)})
    phrases = ["give the length of the cycle, such as period=1 for a year in decimal years."]
    if reasons:
        phrases.append(reasons[0])
    phrases.append(f"write {term}")
    return " ".join(phrases)


def _guess_period(text: str, learner: Learner) -> tuple[str, str]:
    """Return a covariate's likely period as it would be written, and the reason for it."""
    x = learner.variable(text, "number")
    if x.kind != "date":
        period = likely_period(learner.values[x.key])
        reason = f"{x.name} runs from {x.low:.6g} to {x.high:.6g}. If that is one cycle,"
        return f"{period:.7g}", reason
    if x.high - x.low >= _DAYS_IN_A_YEAR:
        return "365.25", f"{x.name} is counted in days, so for a year"
    return "1", f"{x.name} is counted in days, so for a day"
