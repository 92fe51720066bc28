"""mgcv's smooths and brms's ``ar()``, one call at a time."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pcgam.assembly.arguments.from_r.knots import checked_knots, constant
from pcgam.assembly.arguments.from_r.margins import (
    CYCLIC,
    MONOTONE,
    OPEN,
    Margin,
    margin_options,
)
from pcgam.errors import FormulaError, listing
from pcgam.formula.calls import Call, is_call, read_call
from pcgam.formula.rewrite import call_text
from pcgam.formula.tokens import tokenize
from pcgam.linalg import Array

# Options at the values that they have in R when they are left out.
_R_DEFAULTS = {
    "by": ("NA",),
    "k": ("-1", "-1L", "NA"),
    "m": ("NA",),
    "d": ("NA", "c(1, 1)", "c(1, 1, 1)"),
    "fx": ("FALSE", "F"),
    "np": ("TRUE", "T"),
    "full": ("FALSE", "F", "TRUE", "T"),
    **dict.fromkeys(["sp", "id", "xt", "pc", "ord"], ("NULL",)),
}
# The arguments of brms's ar(), in order.
_AR_ARGUMENTS = ("time", "gr", "p", "cov")
# The bases of an isotropic surface.
_THIN_PLATE = ("tp", "ts")


@dataclass
class TermTranslator:
    """Rewrites calls, and gathers how their terms differ from R's. `knots` is mgcv's argument."""

    context: Mapping[str, Any]
    knots: dict[str, Array]
    # What was given bs="re", alone.
    groupings: list[str] = field(default_factory=list)
    _differences: list[str] = field(default_factory=list)
    _replaced_bases: list[str] = field(default_factory=list)
    _covariates_with_knots: set[str] = field(default_factory=set)
    _ids: list[str] = field(default_factory=list)

    def reads(self, name: str) -> bool:
        """Tell whether calls of this name may need rewriting. A user's function hides most."""
        if name in ("s", "te"):
            return True
        return name in ("ti", "t2", "ar") and not callable(self.context.get(name))

    def rewritten(self, call: Call) -> str:
        """Return a call in pcgam's spelling, or nothing if it needs no change or has no equivalent."""
        try:
            if call.name == "ar":
                return self._serial_noise(call)
            return self._smooth(call)
        except FormulaError as error:
            raise FormulaError(f"{call.text}: {error}") from None

    def differences(self) -> list[str]:
        bases = list(dict.fromkeys(self._replaced_bases))
        of_bases = [f"P-splines stand for the basis {listing(bases)}"] if bases else []
        return [*of_bases, *self._differences]

    def refuse_unused_knots(self) -> None:
        unused = [name for name in self.knots if name not in self._covariates_with_knots]
        if unused:
            raise FormulaError(
                f"knots= names {listing(unused)}, which is the covariate of no curve. Correct the "
                "name, or remove it."
            )

    def _serial_noise(self, call: Call) -> str:
        options = dict(zip(_AR_ARGUMENTS, call.args, strict=False)) | call.options
        options = {name: value for name, value in options.items() if value != "NA"}
        is_first_order = constant(options.get("p", "1"), self.context) == 1
        if "time" not in options or not is_first_order or set(options) - set(_AR_ARGUMENTS):
            return ""
        self._differences.append("ar1() measures the gaps between times, where ar() counts rows")
        return call_text("ar1", [options["time"]], {"by": options.get("gr", "")})

    def _smooth(self, call: Call) -> str:
        name = "te" if call.name == "t2" else call.name
        if call.name == "t2":
            self._differences.append("te() stands for t2()")
        options = {
            option: value
            for option, value in call.options.items()
            if value not in _R_DEFAULTS.get(option, ())
        }
        self._share_smoothness(options)
        stated = constant(options["bs"], self.context) if "bs" in options else None
        self._covariates_with_knots.update(self.knots.keys() & call.args)

        if stated == "re" and len(call.args) == 1:
            self.groupings.append(call.args[0])
        if stated == "mrf" and name == "s":
            return self._map(call, options)
        if stated == "fs":
            self._random_curves(options)
        elif name == "s" and len(call.args) > 1:
            self._surface(stated, options)
        else:
            self._margins(call, stated, options)
        if name == call.name and options == call.options:
            return ""
        return call_text(name, call.args, options)

    def _share_smoothness(self, options: dict[str, str]) -> None:
        """An id ties the levels of one term together. Between terms it has no equivalent."""
        if "id" not in options or "by" not in options:
            return
        if options["id"] in self._ids:
            raise FormulaError(
                "two terms cannot share one smoothness. Give each an id= of its own."
            )
        self._ids.append(options.pop("id"))
        options["shared"] = "TRUE"

    def _map(self, call: Call, options: dict[str, str]) -> str:
        graph = _entry_of_list(options.get("xt", ""), "nb")
        if not graph:
            return ""
        if "k" in options:
            self._differences.append("the map has an effect for each region, whatever k is")
        kept = {name: value for name, value in options.items() if name not in ("bs", "xt", "k")}
        return call_text("mrf", call.args, {"graph": graph} | kept)

    def _random_curves(self, options: dict[str, str]) -> None:
        """Their basis is named in ``xt=``, and is by default a thin-plate spline."""
        stated = options.get("xt", "'tp'")
        basis = (_entry_of_list(stated, "bs") or stated).strip("'\"")
        if basis not in OPEN:
            return
        options.pop("xt", None)
        margin = Margin(basis=basis, k=self._option(options, "k"), m=self._option(options, "m"))
        options.pop("m", None)
        options |= margin_options([margin], stated=options)

    def _surface(self, basis: Any, options: dict[str, str]) -> None:
        if basis not in (None, *_THIN_PLATE):
            return
        if self._option(options, "m") == 2:
            del options["m"]
        if basis == "ts":
            del options["bs"]
            self._note_no_shrinkage()

    def _margins(self, call: Call, stated: Any, options: dict[str, str]) -> None:
        """Translate a curve, or the margins of a tensor product."""
        count = len(call.args)
        bases = _for_each_margin(stated or ("tp" if call.name == "s" else "cr"), count)
        ks = _for_each_margin(self._option(options, "k"), count)
        m = self._option(options, "m")
        ms = [m] if count == 1 else _for_each_margin(m, count)
        known = (*OPEN, *CYCLIC, *(MONOTONE if call.name == "s" else ()))
        if not (bases and ks and ms) or not all(basis in known for basis in bases):
            return

        margins = []
        for covariate, basis, k, m in zip(call.args, bases, ks, ms, strict=True):
            period = self._period(covariate, basis, options, is_alone=count == 1)
            margins.append(Margin(basis=basis, k=k, m=m, period=period))
        options.pop("m", None)
        options |= margin_options(margins, stated=options)

        # A cycle with no period keeps its bs=, which is then refused with advice.
        lacks_period = any(margin.basis in CYCLIC and not margin.period for margin in margins)
        was_ours = all(basis in ("ps", *CYCLIC) for basis in bases) and not any(
            margin.period for margin in margins
        )
        if stated is None or was_ours:
            return
        del options["bs"]
        if lacks_period and "period" not in options:
            options["bs"] = repr([basis if basis in CYCLIC else "ps" for basis in bases])
        self._replaced_bases += [basis for basis in bases if basis not in ("ps", "cp")]
        if {"cs", "ts"} & set(bases):
            self._note_no_shrinkage()

    def _period(self, covariate: str, basis: str, options: dict[str, str], is_alone: bool) -> float:
        """Return the length of a cycle whose ends the knots give, or else zero."""
        knots = self.knots.get(covariate)
        if basis not in CYCLIC:
            if knots is not None:
                self._differences.append(
                    f"the knots of {covariate} are equally spaced (to place them, write "
                    f"s({covariate}, knots=c(...)))"
                )
            return 0.0
        if "period" in options:
            return 0.0
        if is_alone and "knots" in options:
            knots = checked_knots(covariate, constant(options.pop("knots"), self.context))
        return 0.0 if knots is None else float(np.ptp(knots))

    def _note_no_shrinkage(self) -> None:
        self._differences.append("a smooth is shrunk towards its straight part, and not to zero")

    def _option(self, options: dict[str, str], name: str) -> Any:
        """Evaluate an option, in which R's list() is as good as c(). It is None if absent."""
        if name not in options:
            return None
        text = options[name]
        if text.startswith("list("):
            text = "c" + text.removeprefix("list")
        return constant(text, self.context)


def _for_each_margin(value: Any, count: int) -> list[Any]:
    """Return an entry for each margin, or none if a list has the wrong length."""
    if not isinstance(value, list | tuple):
        return [value] * count
    return list(value) if len(value) == count else []


def _entry_of_list(text: str, name: str) -> str:
    """Return the text of a named entry, if the text is R's ``list(name=...)`` and no more."""
    tokens = tokenize(text)
    if not is_call(tokens) or tokens[0].text != "list":
        return ""
    call = read_call(tokens)
    return call.options[name] if list(call.options) == [name] and not call.args else ""
