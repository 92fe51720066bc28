"""Turn what a formula asks for into a calibrated prior for each smooth."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from pcgam.design.smooths import Smooth, SmoothSet
from pcgam.errors import FormulaError, check_choice
from pcgam.linalg import Array
from pcgam.priors import PRIORS
from pcgam.priors.base import Hyperprior, Prior
from pcgam.priors.defaults import DataSizes, default_prior, group_prior
from pcgam.priors.pc import PCDegreesOfFreedom
from pcgam.priors.scale_dependent import POINTS
from pcgam.terms.base import Term


@dataclass(frozen=True)
class SmoothPrior:
    """A smooth, the prior stated for it, and the hyperprior that this comes down to."""

    smooth: Smooth
    prior: Prior
    hyperprior: Hyperprior

    @property
    def statement(self) -> str:
        """The prior in a few characters. With ``U`` at the base model, no tail is left."""
        return (
            f"d = {self.smooth.spectrum.lowest:.4g}" if self.hyperprior.pinned else str(self.prior)
        )

    @property
    def U(self) -> float:
        """The bound on degrees of freedom, or NaN if the prior is of another kind."""
        return self.prior.U if isinstance(self.prior, PCDegreesOfFreedom) else np.nan

    @property
    def alpha(self) -> float:
        return self.prior.alpha if isinstance(self.prior, PCDegreesOfFreedom) else np.nan


def choose_priors(term: Term, sets: list[SmoothSet], data: DataSizes) -> list[list[SmoothPrior]]:
    """Return the priors for each part and level of a term."""
    bounds, stated = term.prior.get("U"), [each.part for each in sets if each.part.sd_unit is None]
    if not isinstance(bounds, list | tuple):
        bounds = [bounds] * len(stated)
    if len(bounds) != len(stated):
        parts = ", ".join(part.name or term.label for part in stated)
        raise FormulaError(f"{term.label}: give one U, or a list with one for each of {parts}.")
    chosen, remaining = [], iter(bounds)
    for each in sets:
        spread = functools.cache(functools.partial(_spread, term, each.part.root))
        unit, priors = each.part.sd_unit, []
        bound = None if unit else next(remaining)
        for smooth, levels in each.by_smooth():
            weight = float(np.mean([coordinates.total_weight for coordinates in levels]))
            try:
                prior = group_prior(data.typical_effect / unit) if unit else _stated(term.prior)
                prior = prior or default_prior(
                    term, each.part, smooth.spectrum, weight, bound, data, spread
                )
                priors.append(SmoothPrior(smooth, prior, prior.hyperprior(smooth.spectrum, spread)))
            except FormulaError as error:
                raise FormulaError(f"{smooth.label}: {error}") from None
        chosen.append(priors)
    return chosen


def _stated(request: dict[str, Any]) -> Prior | None:
    if "name" not in request and "object" not in request:
        return None
    if "U" in request or "alpha" in request:
        raise FormulaError("U= and alpha= set the default prior. Give either them or prior=.")
    if "object" in request:
        if not isinstance(request["object"], Prior):
            raise FormulaError(
                f"prior={request['object']!r} is no prior. Write, say, gamma(1, 0.01)."
            )
        return request["object"]
    check_choice("prior", request["name"], PRIORS)
    kind = PRIORS[request["name"]]
    try:
        return kind(*request["args"], **request["options"])
    except TypeError:
        arguments = ", ".join(getattr(kind, "__match_args__", ()))
        raise FormulaError(f"write the prior as {request['name']}({arguments}).") from None


def _spread(term: Term, root: Array | None) -> Array:
    if root is None:
        return np.ones(1)
    points = [axis.ravel() for axis in np.meshgrid(*term.grid(POINTS))]
    return np.linalg.norm(term.basis(points).matrix(term.size) @ root, axis=1)
