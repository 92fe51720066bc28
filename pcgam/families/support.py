"""The values that a response can take."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pcgam.linalg import Array


@dataclass(frozen=True)
class Support:
    """A range, and the values in it that have a probability and not a density.

    Attributes
    ----------
    whole : bool
        Whether the values are whole numbers, each with a probability.
    atoms : tuple of float
        The values of an otherwise continuous response that have a probability.
    has_trials : bool
        Whether each row's number of trials is its upper bound.
    graded : bool
        Whether the values stand for ordered categories. They then count as `whole` even if they are
        not, as 0.5 is on a scale of half points.
    """

    lower: float = -np.inf
    upper: float = np.inf
    whole: bool = False
    atoms: tuple[float, ...] = ()
    has_trials: bool = False
    graded: bool = False

    REAL: ClassVar["Support"]
    POSITIVE: ClassVar["Support"]
    NON_NEGATIVE: ClassVar["Support"]
    PROPORTIONS: ClassVar["Support"]
    COUNTS: ClassVar["Support"]
    SUCCESSES: ClassVar["Support"]
    GRADES: ClassVar["Support"]

    @property
    def is_unbounded(self) -> bool:
        """Whether any real number is possible."""
        return self.lower == -np.inf and self.upper == np.inf and not self.graded

    @property
    def is_counts(self) -> bool:
        """Whether the values are counts with no upper bound."""
        return self.whole and not self.has_trials and not self.graded

    @property
    def is_continuous(self) -> bool:
        """Whether no value at all has a probability."""
        return not self.whole and not self.atoms

    def has_mass(self, y: Array) -> Array:
        """Tell which responses have a probability, and not a density."""
        if self.whole:
            return np.full(np.shape(y), True)
        return np.isin(y, self.atoms)

    def just_below(self, y: Array) -> Array:
        """Return values at which the cdf is the chance of a response strictly below `y`.

        The cdf jumps at a response that has a probability, and residuals need both ends of the jump.
        """
        if self.graded:
            return np.nextafter(y, -np.inf)
        if self.whole:
            return y - 1
        # Below an atom at the lower end, any value will do.
        below_atom = np.where(y == self.lower, y - 1, np.nextafter(y, -np.inf))
        return np.where(self.has_mass(y), below_atom, y)


Support.REAL = Support()
Support.POSITIVE = Support(lower=0)
Support.NON_NEGATIVE = Support(lower=0, atoms=(0.0,))
Support.PROPORTIONS = Support(lower=0, upper=1)
Support.COUNTS = Support(lower=0, whole=True)
Support.SUCCESSES = Support(lower=0, whole=True, has_trials=True)
Support.GRADES = Support(whole=True, graded=True)
