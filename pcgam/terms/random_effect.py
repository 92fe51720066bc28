"""``re(g)`` and ``re(g, by=x)``: random intercepts and slopes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from pcgam.errors import DataError, FormulaError
from pcgam.formula.calls import Call
from pcgam.formula.variable import Learner, Values, Variable
from pcgam.linalg import Array
from pcgam.terms.base import PRIOR_OPTIONS, Base, Part, Rows, Term, shared_fields
from pcgam.terms.mgcv_syntax import ADVICE

# A covariate whose mean is this many of its sds from zero makes the intercept an extrapolation.
_FAR_FROM_ZERO = 3.0


def checked_group(text: str, learner: Learner) -> Variable:
    """Learn a grouping that has something to compare."""
    group = learner.grouping(text)
    if len(group.levels) < 2:
        raise DataError(f"{group.name!r} has one level, {group.levels[0]!r}. Remove the term.")
    return group


@dataclass
class RandomEffect(Term):
    """One coefficient for each group, all from one normal distribution.

    Attributes
    ----------
    joint : str
        Neighbouring terms with the same text here are correlated, as in ``(x | g)``.
    centre : float
        For such a slope beside an intercept, the covariate's mean, at which the priors are stated.
    """

    joint: str = ""
    centre: float = 0.0
    saved_as: ClassVar[dict[str, str]] = {"joint": "joint", "centre": "centre"}
    exchangeable: ClassVar[bool] = True

    @classmethod
    def from_call(cls, call: Call, learner: Learner) -> "RandomEffect":
        call.check_options(["by", *PRIOR_OPTIONS], ADVICE)
        if len(call.args) != 1:
            raise FormulaError(
                "re() takes one grouping, as in re(g). For slopes write re(g, by=x)."
            )
        group = checked_group(call.args[0], learner)
        term = cls(arguments=[group], joint=call.joint, **shared_fields(call, learner))
        # Here by= is a factor, which re(g, by=f) allows, but lme4's notation (f | g) does not.
        if term.levels and "|" in call.text:
            factor = call.options["by"]
            group_text = call.args[0]
            raise FormulaError(
                f"left of the bar go numbers, but {factor} is a factor. Write (1 | {group_text}) + "
                f"(1 | {group_text}:{factor}), or code a level as a number, as in "
                f"(I(1 * ({factor} == {term.levels[-1]!r})) | {group_text})."
            )
        return term

    @property
    def has_random_intercepts(self) -> bool:
        """Whether it is a plain ``re(g)``, and not a slope or an effect for each level of a factor."""
        return self.by is None

    def _matching_intercepts(self, others: Sequence[Term]) -> list["RandomEffect"]:
        """Return the random intercepts of the same group, if this is a slope."""
        # Only a numeric by= makes a slope. The term has levels if by= is a factor.
        if self.by is None or self.levels:
            return []
        effects = [term for term in others if isinstance(term, RandomEffect)]
        return [term for term in effects if term.by is None and term.group.key == self.group.key]

    def adapt_to(self, simpler: Sequence[Term], others: Sequence[Term], values: Values) -> None:
        """Centre the covariate of a slope that is correlated with an intercept."""
        if not self.by or not self.joint:
            return
        if not any(term.joint == self.joint for term in self._matching_intercepts(others)):
            return
        if self.by.low == self.by.high:
            raise DataError(f"{self.joint}: {self.by.name!r} is constant. Remove it from the bar.")
        self.centre = float(values[self.by.key].mean())

    def cautions(self, others: Sequence[Term], values: Values) -> list[str]:
        """Warn of a slope that is independent of its intercept at a zero far from the data."""
        if not self.by or self.centre or not self._matching_intercepts(others):
            return []
        mean = values[self.by.key].mean()
        sd = values[self.by.key].std()
        if abs(mean) <= _FAR_FROM_ZERO * sd:
            return []
        covariate = self.by.text
        group = self.group.name
        return [
            f"{self.label}: {self.by.name} lies far from zero (mean {mean:.4g}, sd {sd:.3g}), "
            "and it is at zero that these slopes are independent of the intercepts. That can shrink "
            f"them to nothing. Write ({covariate} | {group}), or (center({covariate}) || {group})."
        ]

    @property
    def size(self) -> int:
        return len(self.arguments[0].levels)

    def basis(self, points: Sequence[Array]) -> Rows:
        return Rows.indicators(points[0])

    def base(self) -> Base:
        return Base.empty(self.size)

    def parts(self) -> list[Part]:
        return [Part(name="", root=None, base_edf=0)]


def correlated_sets(terms: Sequence[Term]) -> list[list[int]]:
    """Return the positions of each set of correlated effects, with any intercept first."""
    sets: dict[str, list[int]] = {}
    for position, term in enumerate(terms):
        if isinstance(term, RandomEffect) and term.joint:
            sets.setdefault(term.joint, []).append(position)
    return list(sets.values())
