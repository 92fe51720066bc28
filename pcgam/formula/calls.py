"""Read a call such as ``s(x, k=20)`` into its arguments, without evaluating it."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from pcgam.errors import FormulaError, suggestion
from pcgam.formula.expression import parse_expression
from pcgam.formula.tokens import Token, closing, split, text_of


@dataclass
class Call:
    """A special term or a prior, with each argument as the text of an expression.

    A special term is one such as ``s(x)`` or ``offset(z)``, which is not just a column's values.
    `text` is what the user wrote, for errors to quote. `shown` replaces the usual label of a call
    that was rewritten, as ``(s(x) | g)`` is to ``fs(x, g)``. Calls that have the same `joint`, if it
    is not empty, are random effects that are correlated. `names` are those that it reads from the
    table, if its arguments do not simply say so.
    """

    name: str
    text: str
    args: list[str] = field(default_factory=list)
    options: dict[str, str] = field(default_factory=dict)
    shown: str = ""
    joint: str = ""
    names: list[str] = field(default_factory=list)

    @property
    def label(self) -> str:
        """The term's name in results: the call with no option but ``by=``, as in ``s(x, by=g)``."""
        if self.shown:
            return self.shown
        arguments = list(self.args)
        if "by" in self.options:
            arguments.append(f"by={self.options['by']}")
        return f"{self.name}({', '.join(arguments)})"

    def check_options(self, known: Collection[str], advice: Mapping[str, str]) -> None:
        """Refuse an unknown option, with advice if it is a habit from elsewhere.

        The message does not name the call, which is left to whoever reads the whole of it.
        """
        for name in self.options:
            if name not in known:
                help_text = advice.get(name) or suggestion(name, known, strict=True)
                raise FormulaError(f"there is no argument {name}=. {help_text}")


def is_call(tokens: Sequence[Token]) -> bool:
    """Tell whether the tokens are one call, and no more."""
    opens = len(tokens) > 2 and tokens[0].kind == "name" and tokens[1].text == "("
    return opens and closing(tokens, 1) == len(tokens) - 1


def read_call(tokens: Sequence[Token]) -> Call:
    """Split the tokens of a call into arguments whose syntax is checked."""
    call = Call(name=tokens[0].name, text=text_of(tokens))
    arguments = split(tokens[2:-1], ",")
    if not arguments[-1]:  # There are none, or a comma follows the last.
        arguments.pop()
    for argument in arguments:
        is_named = len(argument) > 1 and argument[0].kind == "name" and argument[1].text == "="
        value = argument[2:] if is_named else argument
        if not value:
            culprit = argument[-1] if is_named else tokens[-1]
            raise culprit.error(f"An argument of {call.name}() is empty. Fill it in.")
        _check_syntax(value)
        if is_named:
            option = argument[0]
            if option.name in call.options:
                raise option.error(f"{option.name}= is given twice. Keep one.")
            call.options[option.name] = text_of(value)
        else:
            call.args.append(text_of(value))
    return call


def _check_syntax(value: list[Token]) -> None:
    """Refuse what is neither an expression nor a grouping by several, such as ``a:b``."""
    for factor in split(value, ":"):
        if factor:
            parse_expression(factor)
        else:
            parse_expression(value)  # which fails, and points at the stray colon
