"""Split a formula into response, parametric terms, special terms and offsets.

Each name or call on the right is masked by a placeholder. formulaic then expands the operators
between placeholders, and never sees a user's text.
"""

import itertools
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from pcgam.errors import FormulaError, suggestion
from pcgam.formula.calls import Call
from pcgam.formula.expansion import expand, take_out_intercept
from pcgam.formula.expression import Expression, parse_expression
from pcgam.formula.masking import Atom, Masker
from pcgam.formula.tokens import Token, quoted, split, tokenize

# What pandas calls the column of row labels that was saved with a file, as a formula writes it.
_ROW_LABELS = "`Unnamed: 0`"


@dataclass
class ParsedFormula:
    """A formula's parts. Each parametric term lists the expressions that it multiplies.

    The `specials` are the calls, such as ``s(x)``, that are read by their own rules and are not
    evaluated as expressions.
    """

    response: str
    intercept: bool
    parametric: list[list[str]]
    specials: list[Call]
    offsets: list[str]


def parse_formula(
    text: str, specials: Collection[str], columns: Sequence[str], weights: str | None = None
) -> ParsedFormula:
    """Parse a formula.

    Parameters
    ----------
    text : str
        The formula.
    specials : collection of str
        Names of the calls that are penalised terms, such as ``s``.
    columns : sequence of str
        The columns that ``.`` may stand for.
    weights : str, optional
        The column of weights, which ``.`` leaves out.
    """
    left, right = _split_sides(text)
    masker = Masker({*specials, "offset"})
    response = _read_response(left, masker)
    masked, intercept = take_out_intercept(masker.mask(right))
    written = [piece for piece in masked if piece in masker.atoms]  # not brought in by the dot

    has_dot = "." in masked
    if has_dot:
        taken = {*response.names, *masker.names_in_specials(), weights}
        other_columns = [name for name in columns if name not in taken]
        masked = _replace_dot(masked, other_columns, masker)
    terms = expand(masked)

    for placeholder in _only_removed(written, terms):
        _check_removal(masker.atoms[placeholder], columns, has_dot=has_dot)
    parsed = ParsedFormula(
        response=response.text, intercept=intercept, parametric=[], specials=[], offsets=[]
    )
    row_labels = masker.placeholders.get(_ROW_LABELS)
    for term in terms:
        if has_dot and row_labels in term and row_labels not in written:
            raise FormulaError(
                f"'.' takes in {_ROW_LABELS}, the row labels that were saved with the file. Read "
                f"it with pandas.read_csv(path, index_col=0), or write . - {_ROW_LABELS}."
            )
        _add_term(parsed, [masker.atoms[placeholder] for placeholder in term])
    return parsed


def _split_sides(text: str) -> list[list[Token]]:
    """Return the tokens left of the one ``~``, and those right of it."""
    if not isinstance(text, str):
        raise FormulaError(
            f"The formula must be a string such as 'y ~ s(x)', but is a {type(text).__name__}. "
            "It comes first, and the data second."
        )
    tokens = tokenize(text)
    sides = split(tokens, "~")
    if len(sides) == 2 and all(sides):
        return sides
    problem = "A formula needs a response, one ~ and its terms, as in 'y ~ s(x)' or 'y ~ 1'."
    tildes = [token for token in tokens if token.text == "~"]
    if tildes:
        raise tildes[-1].error(problem)
    raise FormulaError(f"{problem} Found {text!r}.")


def _read_response(tokens: list[Token], masker: Masker) -> Expression:
    """Parse the left side, which may hold neither a special term nor brms's ``y | trials(n)``."""
    masker.refuse_specials(tokens)
    for token, following in itertools.pairwise(tokens):
        if token.text == "|" and following.text == "trials":
            raise token.error("For successes y out of n trials, write y | trials(n), and no more.")
    return parse_expression(tokens)


def _replace_dot(masked: list[str], columns: list[str], masker: Masker) -> list[str]:
    """Put the sum of some columns, masked and in brackets, in place of each ``.``."""
    if not columns:
        raise FormulaError("'.' stands for all other columns, but there are none. Remove it.")
    placeholders = []
    for name in columns:
        if not name or "`" in name:
            raise FormulaError(
                f"'.' takes in the column {name!r}, which no formula can name. Rename it."
            )
        placeholders.append(masker.add(Atom(text=quoted(name))))
    all_columns = f"({' + '.join(placeholders)})"
    return [all_columns if piece == "." else piece for piece in masked]


def _only_removed(written: list[str], terms: list[list[str]]) -> list[str]:
    """Return the placeholders that are written once and are in no term, so were only subtracted."""
    in_a_term = set(itertools.chain.from_iterable(terms))
    absent = sorted(set(written) - in_a_term)
    return [placeholder for placeholder in absent if written.count(placeholder) == 1]


def _check_removal(atom: Atom, columns: Sequence[str], *, has_dot: bool) -> None:
    """Refuse to remove a term that was never there, which R would pass over in silence."""
    if not has_dot:
        raise FormulaError(
            f"Between terms - removes one, but {atom.text} is not in the formula otherwise. For a "
            "difference write I(a - b); for a term with a negative effect, use +."
        )
    name = atom.text.strip("`")
    if name not in columns:
        raise FormulaError(
            f"{atom.text} cannot be removed from '.', as it is no column. {suggestion(name, columns)}"
        )


def _add_term(parsed: ParsedFormula, atoms: list[Atom]) -> None:
    """File the product of some atoms as a parametric term, as special terms or as an offset."""
    if not atoms:  # formulaic's intercept
        return
    special_atoms = [atom for atom in atoms if atom.calls]
    if not special_atoms:
        parsed.parametric.append([atom.text for atom in atoms])
        return
    special = special_atoms[0]
    if len(atoms) > 1:
        raise FormulaError(
            f"{special.text} cannot be part of an interaction. For a curve per level write "
            "s(x, by=g), for a surface te(x, z), and for a slope per group (x | g)."
        )
    for call in special.calls:
        if call.name == "offset":
            parsed.offsets.append(_offset_expression(call))
        else:
            parsed.specials.append(call)


def _offset_expression(call: Call) -> str:
    """Return the one argument of ``offset()``, which must not be a grouping such as ``a:b``."""
    if len(call.args) == 1 and not call.options:
        argument = call.args[0]
        if not any(token.text == ":" for token in tokenize(argument)):
            return argument
    raise FormulaError(f"{call.text}: give one expression, as in offset(log(hours)).")
