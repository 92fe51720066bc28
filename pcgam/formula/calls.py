"""Read a call such as ``s(x, k=20)`` into its arguments, without evaluating it."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from pcgam.errors import FormulaError, suggestion
from pcgam.formula.expression import parse_expression
from pcgam.formula.tokens import Token, closing, split, text_of


@dataclass
class Call:
    """A special term or a prior, with each argument as the text of an expression.

    `shown` is its label, if it was written in another form. Calls that have the same `joint` are
    random effects that are correlated.
    """

    name: str
    text: str
    args: list[str] = field(default_factory=list)
    options: dict[str, str] = field(default_factory=dict)
    shown: str = ""
    joint: str = ""

    @property
    def label(self) -> str:
        """The call without its tuning arguments."""
        by = [f"by={self.options['by']}"] if "by" in self.options else []
        return self.shown or f"{self.name}({', '.join(self.args + by)})"

    def check_options(self, known: Collection[str], advice: Mapping[str, str]) -> None:
        """Refuse an unknown option, with advice if it is a habit from elsewhere."""
        for name in self.options:
            if name not in known:
                help_text = advice.get(name) or suggestion(name, known, strict=True)
                raise FormulaError(f"{self.text}: there is no argument {name}=. {help_text}")


def is_call(tokens: Sequence[Token]) -> bool:
    """Tell whether the tokens are one call, and no more."""
    opens = len(tokens) > 2 and tokens[0].kind == "name" and tokens[1].text == "("
    return opens and closing(tokens, 1) == len(tokens) - 1


def read_call(tokens: Sequence[Token]) -> Call:
    """Split the tokens of a call into arguments whose syntax is checked."""
    call = Call(tokens[0].name, text_of(tokens))
    pieces = split(tokens[2:-1], ",")
    for piece in pieces if pieces[-1] else pieces[:-1]:
        named = len(piece) > 1 and piece[0].kind == "name" and piece[1].text == "="
        value = piece[2:] if named else piece
        if not value:
            raise (piece or tokens)[-1].error(f"An argument of {call.name}() is empty. Fill it in.")
        # a:b is no expression, but names a grouping by two factors.
        for part in split(value, ":"):
            parse_expression(part or value)
        if not named:
            call.args.append(text_of(value))
        elif piece[0].name in call.options:
            raise piece[0].error(f"{piece[0].name}= is given twice. Keep one.")
        else:
            call.options[piece[0].name] = text_of(value)
    return call
