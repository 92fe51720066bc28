"""A call of pcgam, what it says, and ways to follow that advice as it is printed."""

import ast
import re
import warnings
from dataclasses import dataclass, field, replace

import pandas as pd

import pcgam


@dataclass(frozen=True)
class Call:
    formula: object
    data: pd.DataFrame
    options: dict = field(default_factory=dict)

    def said(self):
        """Return the error, or else the warnings and the printed notes."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                fit = pcgam.gam(self.formula, self.data, draws=150, seed=1, **self.options)
            except (pcgam.DataError, pcgam.FormulaError) as error:
                return [f"Error: {error}"]
            notes = str(fit).split("\n\nNote: ")[1:]
        return [*notes, *(str(warning.message) for warning in caught)]


def one_line(text):
    return text.replace("\n", " ")


# Ways to follow advice. Each takes code only from within a printed line, as pasting would.


def pasted(containing):
    """Paste the first formula, or list of them, that has some text in it."""
    string = r"""(?:"(?:\\.|[^"\\\n])*~(?:\\.|[^"\\\n])*"|'[^'\n]*~[^'\n]*')"""

    def follow(call, advice):
        offered = re.findall(rf"\[{string}(?:,\s{string})*\]|{string}", advice)
        formula = ast.literal_eval(next(each for each in offered if containing in each))
        return replace(call, formula=formula, options=kept_options(call, advice))

    return follow


def kept_options(call, advice):
    without = re.search(r"without (.*?)\.", one_line(advice))
    removed = re.findall(r"(\w+)=", without[1]) if without else []
    return {name: value for name, value in call.options.items() if name not in removed}


def swapped(old, pattern):
    """Put what a pattern finds in the advice in the place of a piece of the formula."""

    def follow(call, advice):
        assert old in call.formula
        return replace(call, formula=call.formula.replace(old, re.search(pattern, advice)[1]))

    return follow


def family(number=0):
    def follow(call, advice):
        name = re.findall(r"family='(\w+)'", advice)[number]
        return replace(call, options=kept_options(call, advice) | {"family": name})

    return follow


def noise_prior(call, advice):
    numbers = re.search(r"noise_prior=pcgam.gamma(\(.*?\))", advice)[1]
    return replace(call, options={"noise_prior": pcgam.gamma(*ast.literal_eval(numbers))})


def without_options(call, advice):
    return replace(call, options={})
