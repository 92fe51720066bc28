"""Parse the mean's formula and those of distributional parameters, before any row is read."""

from dataclasses import dataclass, replace
from typing import Any

from pcgam.assembly.arguments.family_options import formula_advice
from pcgam.censoring.reading import censoring_call
from pcgam.data.frames import column_headers
from pcgam.dependence.from_formula import DEPENDENCE_CALLS
from pcgam.errors import FormulaError, listing
from pcgam.families.base import Family
from pcgam.formula.calls import Call
from pcgam.formula.expression import expression
from pcgam.formula.parser import ParsedFormula, parse_formula
from pcgam.formula.tokens import split, text_of, tokenize
from pcgam.formula.wide_calls import LagCall, with_columns_listed
from pcgam.terms import PENALISED_TERMS
from pcgam.terms.mgcv_syntax import UNKNOWN_CALLS

# A function in `context` hides a term of the same name, unless the term is one of these.
_NEVER_HIDDEN = {"s", "te", "re", "mrf"}


@dataclass(frozen=True)
class Formulas:
    """A model's formulas, as written and as parsed.

    Attributes
    ----------
    parameter_texts : dict
        The formulas of distributional parameters, by name, with any that ``sigma=`` gave.
    parameters : dict
        The same, parsed, but without those that are only ``~ 1``.
    censoring : Call or None
        The mean's left side, if that is a call such as ``censored(y)``.
    given_as_list : bool
        Whether the user gave a list of formulas, and not one string.
    """

    mean_text: str
    mean: ParsedFormula
    parameter_texts: dict[str, str]
    parameters: dict[str, ParsedFormula]
    censoring: Call | None
    given_as_list: bool

    @property
    def dependence_calls(self) -> list[Call]:
        """The calls in the mean's formula that tie rows together, such as ``ar1(t)``."""
        return [call for call in self.mean.specials if call.name in DEPENDENCE_CALLS]

    @property
    def mean_without_dependence(self) -> ParsedFormula:
        """The mean's formula without the `dependence_calls`, which add nothing to its predictor."""
        specials = [call for call in self.mean.specials if call.name not in DEPENDENCE_CALLS]
        return replace(self.mean, specials=specials)

    @property
    def lag_calls(self) -> list[Call]:
        """The calls to ``lagged()`` in all the formulas."""
        formulas = [self.mean, *self.parameters.values()]
        return [call for parsed in formulas for call in parsed.specials if call.name == "lagged"]

    def names_read(self) -> list[str]:
        """Return the names that the formulas read, each once and the response's first."""
        names = list(expression(self.mean.response).names)
        for parsed in [self.mean, *self.parameters.values()]:
            names += _names_on_right_side(parsed)
        return list(dict.fromkeys(names))


def read_formulas(
    formula: Any,
    sigma: Any,
    *,
    family: Family,
    data: Any,
    context: dict[str, Any],
    weights_column: str | None,
) -> Formulas:
    """Parse ``formula=`` and any formula in ``sigma=``. The `data` say what ``.`` stands for."""
    mean_text, parameter_texts = _split_formulas(formula, sigma, family)
    user_functions = {name for name in context if callable(context[name])} - _NEVER_HIDDEN
    known_calls = [*PENALISED_TERMS, *UNKNOWN_CALLS, *DEPENDENCE_CALLS]
    # The parser sets these calls apart from the parametric terms. Those in UNKNOWN_CALLS are terms of
    # other packages, recognised only so that the user can be advised.
    specials = [name for name in known_calls if name not in user_functions]

    # If the formula is not text, `parse_formula` says so before the data are looked at.
    columns = column_headers(data) if isinstance(mean_text, str) else []
    mean = parse_formula(mean_text, specials, columns, weights_column)
    mean = _with_columns_listed(mean, columns, context, mean.response)

    response_names = expression(mean.response).names
    covariates = [name for name in columns if name not in response_names]
    parameters = {}
    for name, text in parameter_texts.items():
        parsed = parse_formula(text, specials, covariates, weights_column)
        if not _is_constant(parsed):
            parameters[name] = _with_columns_listed(parsed, columns, context, mean.response)

    return Formulas(
        mean_text=mean_text,
        mean=mean,
        parameter_texts=parameter_texts,
        parameters=parameters,
        censoring=censoring_call(mean.response, user_functions),
        given_as_list=not isinstance(formula, str),
    )


def _with_columns_listed(
    parsed: ParsedFormula, headers: list[str], context: dict[str, Any], response: str
) -> ParsedFormula:
    """Work out which columns each ``lagged()`` and ``signal()`` reads. None may be the response's."""
    specials = [with_columns_listed(call, headers, context) for call in parsed.specials]
    for call in specials:
        exposures = call.names
        if call.name == "lagged":
            exposures = list(expression(LagCall.read(call).exposure).names)
        in_response = [name for name in exposures if name in expression(response).names]
        # In a lagged term, a column may serve in the response too, as a denominator does.
        if in_response and (call.name == "signal" or len(expression(response).names) == 1):
            raise FormulaError(
                f"{call.text} includes the response, {listing(in_response)}, which would then explain "
                "itself. Leave it out; for a response that follows its own past, add ar1(time)."
            )
    return replace(parsed, specials=specials)


def _split_formulas(formula: Any, sigma: Any, family: Family) -> tuple[Any, dict[str, str]]:
    """Return the mean's formula, and those of distributional parameters by name."""
    is_list = isinstance(formula, list | tuple) and all(isinstance(text, str) for text in formula)
    if is_list and formula:
        mean_text, *other_texts = formula
    else:
        mean_text = formula
        other_texts = []
    if isinstance(sigma, str):
        other_texts.append(_sigma_formula(sigma))

    has_known_sigma = getattr(family, "sigma", None) is not None
    parameter_texts: dict[str, str] = {}
    for text in other_texts:
        name = _predicted_parameter(text, family)
        if name in parameter_texts or (name == "sigma" and has_known_sigma):
            raise FormulaError(f"{name} is given twice. Keep {text!r}, or the other.")
        parameter_texts[name] = text
    return mean_text, parameter_texts


def _sigma_formula(sigma: str) -> str:
    """Write out the argument ``sigma="~ g"`` as the formula ``sigma ~ g``."""
    sides = split(tokenize(sigma), "~")
    if len(sides) != 2 or text_of(sides[0]) not in ("", "sigma") or not sides[1]:
        raise FormulaError(
            f"sigma must be a number or a formula such as '~ season', not {sigma!r}."
        )
    return f"sigma ~ {text_of(sides[1])}"


def _predicted_parameter(text: str, family: Family) -> str:
    """Return a formula's left side, which must be a parameter that can have a formula."""
    left_side = split(tokenize(text), "~")[0]
    name = text_of(left_side)
    if name in family.with_formula:
        return name
    if name:
        problem = f"is for {name!r}, which family={family.name!r} cannot predict"
    else:
        problem = "names no parameter"
    raise FormulaError(f"The formula {text!r} {problem}. {formula_advice(type(family))}")


def _is_constant(parsed: ParsedFormula) -> bool:
    """Tell whether a formula is ``~ 1``."""
    return parsed.intercept and not (parsed.parametric or parsed.specials or parsed.offsets)


def _names_on_right_side(parsed: ParsedFormula) -> list[str]:
    """Return the names that a formula's offsets and terms read, with repeats."""
    texts = list(parsed.offsets)
    for term in parsed.parametric:
        texts += term
    listed = []
    for call in parsed.specials:
        listed += call.names
        if call.names:
            continue
        for argument in [*call.args, call.options.get("by")]:
            if argument:
                # An argument may combine factors, as ``a:b``, which is not one expression.
                texts += [text_of(part) for part in split(tokenize(argument), ":")]
    return [name for text in texts for name in expression(text).names] + listed
