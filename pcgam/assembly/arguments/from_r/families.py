"""Families as R spells them, such as ``Gamma(link=log)``."""

from typing import Any, NamedTuple

from pcgam.errors import FormulaError
from pcgam.families import FAMILIES
from pcgam.formula.calls import Call, is_call, read_call
from pcgam.formula.tokens import tokenize


class Equivalent(NamedTuple):
    """The family that stands for one of R's.

    Attributes
    ----------
    name : str
    difference : str
        How it differs from R's, if it does.
    unnamed : tuple of str
        The parameters that formulas with no left side are for, in order.
    first_argument : str
        What R takes an argument with no name for.
    own_link : str
        What R calls the link, if its predictor is this family's under another name.
    """

    name: str
    difference: str = ""
    unnamed: tuple[str, ...] = ()
    first_argument: str = "link"
    own_link: str = ""


class ChosenFamily(NamedTuple):
    """The arguments ``family=`` and ``link=``, with the fields of the `Equivalent` that still matter.

    The parameters that are `constant` in R get the formula ``~ 1`` unless they have another.
    """

    name: Any
    link: Any
    difference: str = ""
    unnamed: tuple[str, ...] = ()
    constant: tuple[str, ...] = ()


_HURDLE = "zero is the log-odds of a zero, where R models the chance of any count, by cloglog"
_EQUIVALENTS = {
    "Gamma": Equivalent("gamma"),
    "quasipoisson": Equivalent(
        "negative_binomial", difference="a negative binomial stands for quasipoisson"
    ),
    "nb": Equivalent("negative_binomial", first_argument="theta"),
    "negbin": Equivalent("negative_binomial", first_argument="theta"),
    "negative.binomial": Equivalent("negative_binomial", first_argument="theta"),
    "negbinomial": Equivalent("negative_binomial"),
    "tw": Equivalent("tweedie", first_argument="theta"),
    "Tweedie": Equivalent("tweedie", first_argument="p"),
    "twlss": Equivalent("tweedie", unnamed=("power", "dispersion")),
    "betar": Equivalent("beta", first_argument="theta"),
    "Beta": Equivalent("beta"),
    "scat": Equivalent("student_t", first_argument="theta"),
    "student": Equivalent("student_t"),
    "gaulss": Equivalent("gaussian", unnamed=("sigma",)),
    "gammals": Equivalent(
        "gamma",
        difference="shape is one over R's scale, so its effects have the other sign",
        unnamed=("shape",),
    ),
    "shash": Equivalent("sinh_arcsinh", unnamed=("sigma", "skew", "tail")),
    "skew_normal": Equivalent(
        "sinh_arcsinh",
        difference="sinh-arcsinh noise stands for skew_normal, and the terms are for its location",
    ),
    "ziP": Equivalent(
        "hurdle_poisson",
        difference="the zeros have terms of their own, where ziP ties them to the counts'",
        first_argument="theta",
        own_link="identity",
    ),
    "ziplss": Equivalent("hurdle_poisson", difference=_HURDLE, unnamed=("zero",)),
    "ocat": Equivalent("ordinal", first_argument="theta", own_link="identity"),
    "cumulative": Equivalent("ordinal"),
    "lognormal": Equivalent("lognormal", own_link="identity"),
    "hurdle_lognormal": Equivalent("hurdle_lognormal", own_link="identity"),
    "hurdle_negbinomial": Equivalent("hurdle_negative_binomial"),
    "delta_gamma": Equivalent("hurdle_gamma"),
    "delta_lognormal": Equivalent("hurdle_lognormal"),
    "zero_inflated_negbinomial": Equivalent("zero_inflated_negative_binomial"),
    "zero_inflated_beta": Equivalent("zero_one_beta"),
    "zero_one_inflated_beta": Equivalent("zero_one_beta"),
}
# Arguments that fix or bound a parameter which pcgam estimates under its prior.
_FIXING = ("theta", "p", "a", "b", "min.df")
# Arguments that the data settle.
_FROM_THE_DATA = ("R",)
# In brms these families' chances are constant unless they have a formula. Here they would get the
# mean's terms.
_CONSTANT_IN_BRMS = {
    "hurdle_gamma": ("zero",),
    "hurdle_lognormal": ("zero",),
    "hurdle_poisson": ("zero",),
    "hurdle_negbinomial": ("zero",),
    "zero_inflated_beta": ("zero", "one"),
    "zero_one_inflated_beta": ("zero", "one"),
}


def read_family(family: Any, link: Any) -> ChosenFamily:
    """Translate ``family=``. Anything but one of R's names or calls comes back as it is."""
    call = _as_call(family)
    if call is None or call.name not in (*_EQUIVALENTS, *FAMILIES):
        return ChosenFamily(name=family, link=link)
    equivalent = _EQUIVALENTS.get(call.name, Equivalent(call.name))
    options = _named_arguments(call, equivalent)

    stated_link = options.pop("link", "").strip("'\"")
    if stated_link and link is not None and link != stated_link:
        raise FormulaError(f"family={family!r} and link={link!r} disagree. Keep one link.")
    link = stated_link or link
    if link == equivalent.own_link:
        link = None

    differences = [equivalent.difference]
    if call.name == "Gamma" and link is None:
        differences.append("the Gamma's link is the log, and not R's default, the inverse")
    for name, value in options.items():
        if name not in (*_FIXING, *_FROM_THE_DATA):
            raise FormulaError(f"family={family!r}: pcgam has no {name}= here. Remove it.")
        if name in _FIXING and value != "NULL":
            differences.append(f"{name}={value} is not used, as that parameter is estimated")
    return ChosenFamily(
        name=equivalent.name,
        link=link,
        difference="; ".join(filter(None, differences)),
        unnamed=equivalent.unnamed,
        constant=_CONSTANT_IN_BRMS.get(call.name, ()),
    )


def _as_call(family: Any) -> Call | None:
    """Read a name or a call, unless it is one of pcgam's own names."""
    if not isinstance(family, str) or family in FAMILIES:
        return None
    try:
        tokens = tokenize(family)
        if len(tokens) == 1:
            return Call(name=tokens[0].text, text=family)
        return read_call(tokens) if is_call(tokens) else None
    except FormulaError:
        return None


def _named_arguments(call: Call, equivalent: Equivalent) -> dict[str, str]:
    names = list(dict.fromkeys([equivalent.first_argument, "link"]))
    if len(call.args) > len(names):
        raise FormulaError(f"family={call.text!r} has too many arguments. Give each its name.")
    return dict(zip(names, call.args, strict=False)) | call.options
