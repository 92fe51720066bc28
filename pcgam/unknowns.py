"""What a model leaves unknown, as its family, its terms and its noise declare it.

The names, dimensions and labels of the draws, what is monitored, and what a saved fit must hold all
follow from these declarations. `pcgam.record.declared` gathers them for a whole model.
"""

import enum
import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any


class Role(enum.Enum):
    """What an unknown is to the rest of the model."""

    TERMS = "a coefficient of the terms, or something that their priors depend on"
    PARAMETER = "a parameter of the family or of the noise"
    LATENT = "part of a hidden process, which the family never sees"
    HIDDEN = "a value of some rows that was not observed"


@dataclass(frozen=True)
class Unknown:
    """One variable of the posterior.

    Attributes
    ----------
    dimension : str or None
        What it runs along, with the `labels` as that dimension's coordinate. None for one number.
    monitored : bool
        Whether the summary shows it and its convergence is checked.
    may_be_constant : bool
        Whether draws that never move are no sign of a fault.
    derived : bool
        Whether it is worked out from the other draws, and so is not stored.
    attrs : mapping
        Notes that help the user to interpret its draws.
    """

    name: str
    role: Role
    dimension: str | None = None
    labels: Any = ()
    monitored: bool = True
    may_be_constant: bool = False
    derived: bool = False
    attrs: Mapping[str, Any] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one draw."""
        return () if self.dimension is None else (len(self.labels),)

    @property
    def entry_names(self) -> list[str]:
        """A name for each number in one draw, such as ``coef[x]``."""
        if self.dimension is None:
            return [self.name]
        return [f"{self.name}[{label}]" for label in self.labels]


def consecutive_slices(sizes: Iterable[int]) -> list[slice]:
    """Lay things of these sizes end to end, as a sampler's free values are."""
    ends = itertools.accumulate(sizes, initial=0)
    return [slice(start, stop) for start, stop in itertools.pairwise(ends)]
