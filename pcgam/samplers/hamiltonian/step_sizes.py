"""Give each walker its step size for one trajectory.

Every step is jittered. An occasional short one frees a walker from a corner that is stiffer than the
bulk. Short steps are likelier where the kick is hard, and the Metropolis test allows for that
(Bou-Rabee, Carpenter and Marsden, 2024).
"""

import math
from dataclasses import dataclass

from pcgam.linalg import Array
from pcgam.samplers.hamiltonian.integrator import squared_lengths

# The jitter multiplies a step size by a uniform factor, of at least this.
_LEAST_JITTER = 0.85
# The factor is at most this.
_MOST_JITTER = 1.15


@dataclass(frozen=True)
class ShortSteps:
    """How often a walker takes short steps, and how short they are.

    Attributes
    ----------
    least_probability : float
        The probability of short steps where the kick is slight.
    least_probability_if_stiff : float
        What that is raised to, if a trajectory diverged late in warm-up.
    most_probability : float
        The probability where the kick is very hard.
    usual_kick : float
        The walkers' median squared kick. Until that is measured, no kick counts as hard.
    hard_kick : float
        At this many times the usual squared kick, the probability is halfway to the most.
    shortest, longest : float
        A short step is a share of an ordinary one, which is log-uniform between these.
    """

    least_probability: float = 0.05
    least_probability_if_stiff: float = 0.2
    most_probability: float = 0.75
    usual_kick: float = math.inf
    hard_kick: float = 6.0
    shortest: float = 0.1
    longest: float = 0.7

    def probability(self, kick: Array) -> Array:
        """Return each walker's probability of short steps, given the kick where it stands.

        It rises smoothly from the least probability to the most, and is halfway at a `hardness` of
        one.
        """
        hardness = (squared_lengths(kick) / (self.hard_kick * self.usual_kick)) ** 2
        rise = self.most_probability - self.least_probability
        return self.most_probability - rise / (1 + hardness)

    def share(self, uniform: Array) -> Array:
        """Turn uniform draws into short steps, as shares of an ordinary one."""
        return self.shortest * (self.longest / self.shortest) ** uniform


def jitter(uniform: Array) -> Array:
    """Turn uniform draws into factors on the step size."""
    return _LEAST_JITTER + (_MOST_JITTER - _LEAST_JITTER) * uniform
