"""Arguments that users bring from mgcv, brms and nlme, and what to write in their place."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from pcgam.errors import FormulaError, suggestion

_IN_TERM = "It goes inside the term, as in s(x, k=20, U=8)."
_SERIAL_NOISE = (
    "Serial noise goes in the formula, as in y ~ s(x) + ar1(time, by=series). Its rho is estimated."
)
# Arguments that only tell R how to compute or print. They change no model, so any value is accepted.
_WITHOUT_EFFECT = ("discrete", "nthreads", "cores", "refresh", "REML", "nAGQ")

# What to tell a user who passes each argument.
_ADVICE = {
    "U": _IN_TERM,
    "alpha": _IN_TERM,
    "k": _IN_TERM,
    "prior": _IN_TERM,
    "offset": "It goes in the formula, as in y ~ s(x) + offset(log(hours)).",
    "rho": _SERIAL_NOISE,
    "correlation": _SERIAL_NOISE,
    "autocor": _SERIAL_NOISE,
    "AR_start": _SERIAL_NOISE,
    "AR.start": _SERIAL_NOISE,
    "shape": "Give it a formula: ['y ~ s(x)', 'shape ~ s(x)'].",
    "dispersion": "Give it a formula: ['y ~ s(x)', 'dispersion ~ s(x)'].",
    "zero": "Give it a formula: ['y ~ s(x)', 'zero ~ s(x)'].",
    "iter": "Write draws=, which counts each chain's draws after warm-up.",
    "gamma": "For smoother curves lower U inside the term, as in s(x, U=5).",
    "select": "The prior already shrinks each curve towards a line. To see whether a term is "
    "needed at all, fit without it too, and use pcgam.compare().",
    "sp": "Smoothness is sampled under its prior. Set that inside the term, as in s(x, U=8).",
    "scale": "For a known noise sd, pass sigma= the square root of mgcv's scale. For counts that "
    "vary too much, use family='negative_binomial'.",
    "subset": "Select the rows first, and pass that table.",
    "random": "Random effects go in the formula, as in y ~ s(x) + (1 | g).",
    "warmup": "Warm-up is chosen by the sampler, and is not counted in draws=.",
    "control": "Nothing needs it. Remove it.",
}


class KnownOptions(NamedTuple):
    """The names of the keyword arguments of `Model`, and of `Model.fit`."""

    model: list[str]
    fit: list[str]

    def refuse_unknown(
        self, function: str, given: Mapping[str, Any], allowed: Collection[str]
    ) -> None:
        """Refuse an argument that a function does not take, and say what to write in its place."""
        for name, value in given.items():
            # This is R's default, and asks for nothing.
            if name == "select" and value is False:
                continue
            if name not in allowed and name not in _WITHOUT_EFFECT:
                advice = self._advice(name, allowed)
                raise FormulaError(f"{function}() has no argument {name}=. {advice}")

    def _advice(self, name: str, allowed: Collection[str]) -> str:
        if name in self.model:
            return f"It goes in Model(formula, data, {name}=...)."
        if name in self.fit:
            return f"It goes in Model(...).fit({name}=...)."
        if name in _ADVICE:
            return _ADVICE[name]
        return suggestion(name, allowed, strict=True)
