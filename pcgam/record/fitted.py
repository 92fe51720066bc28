"""The record of a fit."""

import functools
from dataclasses import dataclass, field
from typing import Any

from pcgam.design.fixed import FixedEffects
from pcgam.linalg import Array
from pcgam.priors.choose import SmoothPrior
from pcgam.record.declared import declared_unknowns
from pcgam.record.inputs import Inputs
from pcgam.unknowns import Role, Unknown


@dataclass(frozen=True)
class Fitted:
    """A fitted model as plain data. Every result is computed from this, and it is what is saved.

    Attributes
    ----------
    fixed, priors
        The fixed effects and the smooths of all predictors, in the design's order.
    draws, statistics : dict of ndarray
        The posterior, and what the sampler recorded, with shape (chain, draw, ...).
    bayes_factors, is_bound : ndarray
        Each smooth's Bayes factor, NaN where there is none, and whether it is only a lower bound.
    sampler, settings
        The name of the sampler, and how its run was tuned.
    seed : int
        For whatever is simulated from the fit later, so that it is the same every time.
    notes : dict
        What fitting found that the summary should say, by topic.
    kept_notes : list of str or None
        In a saved fit, all the summary's notes, if they drew on columns that the file does not hold.
    """

    inputs: Inputs
    fixed: FixedEffects
    priors: list[SmoothPrior]
    draws: dict[str, Array]
    statistics: dict[str, Array]
    bayes_factors: Array
    is_bound: Array
    sampler: str
    settings: dict[str, Any]
    seed: int
    notes: dict[str, str] = field(default_factory=dict)
    kept_notes: list[str] | None = None

    @functools.cached_property
    def unknowns(self) -> dict[str, Unknown]:
        """What each variable of the posterior is, by name."""
        declared = declared_unknowns(self.inputs, self.fixed, self.priors)
        # A user's family may name a parameter in `parameters` without declaring it.
        undeclared = [name for name in self.draws if name not in declared]
        return declared | {name: Unknown(name=name, role=Role.PARAMETER) for name in undeclared}

    def labels(self, name: str) -> list[Any]:
        """Return the labels along a variable of the posterior, or none if the model lacks it."""
        if name not in self.unknowns:
            return []
        return self.unknowns[name].labels.tolist()
