"""Turn what a formula asks for into a calibrated prior for each smooth."""

import functools
from collections.abc import Sequence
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
from pcgam.terms.base import Part, Term


@dataclass(frozen=True)
class SmoothPrior:
    """A smooth, the prior stated for it, and the hyperprior that this comes down to."""

    smooth: Smooth
    prior: Prior
    hyperprior: Hyperprior

    @property
    def statement(self) -> str:
        """The prior in a few characters. With ``U`` at the base model, no tail is left."""
        if self.hyperprior.pinned:
            return f"d = {self.smooth.spectrum.lowest:.4g}"
        return str(self.prior)

    @property
    def U(self) -> float:
        """The bound on degrees of freedom, or NaN if the prior is of another kind."""
        return self.prior.U if isinstance(self.prior, PCDegreesOfFreedom) else np.nan

    @property
    def alpha(self) -> float:
        """The probability of more than `U` degrees of freedom, or NaN likewise."""
        return self.prior.alpha if isinstance(self.prior, PCDegreesOfFreedom) else np.nan


def choose_priors(term: Term, sets: list[SmoothSet], data: DataSizes) -> list[list[SmoothPrior]]:
    """Return the priors for each part and level of a term.

    `sets` has one entry for each of its parts, and `data` the sizes that default priors are scaled
    to.
    """
    bounds = iter(_stated_bounds(term, sets))
    priors = []
    for smooth_set in sets:
        # A part whose prior is on its sd takes no U.
        bound = None if smooth_set.part.sd_unit else next(bounds)
        priors.append(_part_priors(term, smooth_set, bound, data))
    return priors


def _stated_bounds(term: Term, sets: list[SmoothSet]) -> Sequence[Any]:
    """Return the ``U``, or None if none is stated, for each part that takes one."""
    parts = [smooth_set.part for smooth_set in sets if smooth_set.part.sd_unit is None]
    stated = term.prior.get("U")
    if not isinstance(stated, list | tuple):
        return [stated] * len(parts)
    if len(stated) != len(parts):
        names = ", ".join(part.name or term.label for part in parts)
        raise FormulaError(f"{term.label}: give one U, or a list with one for each of {names}.")
    return stated


def _part_priors(
    term: Term, smooth_set: SmoothSet, bound: Any, data: DataSizes
) -> list[SmoothPrior]:
    """Return the prior for each smooth of one part; `bound` is any stated U."""
    part = smooth_set.part

    # Only some priors ask for this, and it is the same for all levels.
    @functools.cache
    def prior_sds() -> Array:
        return _prior_sds_on_grid(term, part)

    priors = []
    for smooth, levels in smooth_set.by_smooth():
        total_weight = float(np.mean([coordinates.total_weight for coordinates in levels]))
        try:
            # This is a random curve's intercept or slope, to which no stated prior applies.
            # Dividing by the covariate's spread turns an effect into a slope.
            if part.sd_unit:
                prior = group_prior(data.typical_effect / part.sd_unit)
            # The formula has prior=, as a call such as gamma(1, 0.01) or as an object.
            elif "name" in term.prior or "object" in term.prior:
                prior = _stated_prior(term.prior)
            else:
                prior = default_prior(
                    term, part, smooth.spectrum, total_weight, bound, data, prior_sds
                )
            hyperprior = prior.hyperprior(smooth.spectrum, prior_sds)
        except FormulaError as error:
            raise FormulaError(f"{smooth.label}: {error}") from None
        priors.append(SmoothPrior(smooth=smooth, prior=prior, hyperprior=hyperprior))
    return priors


def _stated_prior(request: dict[str, Any]) -> Prior:
    """Return the prior that a term's ``prior=`` holds, or calls by name."""
    if "U" in request or "alpha" in request:
        raise FormulaError("U= and alpha= set the default prior. Give either them or prior=.")
    if "object" in request:
        if not isinstance(request["object"], Prior):
            raise FormulaError(
                f"prior={request['object']!r} is no prior. Write, say, gamma(1, 0.01)."
            )
        return request["object"]
    check_choice("prior", request["name"], PRIORS)
    prior_class = PRIORS[request["name"]]
    try:
        return prior_class(*request["args"], **request["options"])
    except TypeError:
        # A dataclass lists its positional fields in __match_args__.
        arguments = ", ".join(getattr(prior_class, "__match_args__", ()))
        raise FormulaError(f"write the prior as {request['name']}({arguments}).") from None


def _prior_sds_on_grid(term: Term, part: Part) -> Array:
    """Return a part's prior sd at ``tau = 1``, at each point of an even grid."""
    # The root is the identity, as for a random effect, so the sd is one everywhere.
    if part.root is None:
        return np.ones(1)
    axes = term.grid(POINTS)
    points = [coordinate.ravel() for coordinate in np.meshgrid(*axes)]
    basis = term.basis(points).matrix(term.size)
    # f = B R u with u ~ N(0, I), so the sd of f at a point is the length of that row of B R.
    return np.linalg.norm(basis @ part.dense_root, axis=1)
