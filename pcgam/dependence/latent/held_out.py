"""Each row's density given all the others, with its own node's value integrated out.

A row that has a node to itself all but fixes the value there. Its density given that value would say
little of how well it is predicted, and importance sampling could not undo the damage. So for row ``i``
at a node whose value is ``u``, with ``j`` for the rows of that node,

    p(y[i] | rest) = I(all j) / I(j other than i),    I = integral of N(u | neighbours) prod p(y[j] | u).

Both integrals are taken on one set of Gauss-Hermite points, around the mode of the first.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pcgam.families.base import Family
from pcgam.families.censored import as_observed
from pcgam.families.observations import Observations
from pcgam.likelihoods.chunk import Arguments
from pcgam.linalg import Array

_POINTS, _WEIGHTS = np.polynomial.hermite_e.hermegauss(15)
# The points are spread this much wider than the posterior, to cover it without one row too.
_WIDENING = 1.3
# Newton's steps from the drawn value, which is already within the posterior.
_NEWTON_STEPS = 2


class NodeValues(NamedTuple):
    """For some nodes, with shape (draws, nodes): the `drawn` values, and their prior given the rest."""

    drawn: Array
    mean: Array
    sd: Array


def held_out_densities(
    family: Family,
    arguments: Arguments,
    node_of_row: Array,
    values: NodeValues,
    scored: Observations | None,
) -> Array:
    """Return the log density of each row, or of what is `scored` in it, as (draws, rows).

    The `arguments` are for all the rows of some nodes, with the drawn values in their ``eta``.
    """
    obs, eta, parameters = arguments
    density = as_observed(family, obs)
    n_rows = len(node_of_row)
    to_nodes = sparse.csr_array((np.ones(n_rows), node_of_row, np.arange(n_rows + 1)))
    without_node = eta - values.drawn[:, node_of_row]

    centre = values.drawn
    for _ in range(_NEWTON_STEPS):
        at_centre = without_node + centre[:, node_of_row]
        score = density.score(obs, at_centre, parameters)[0] @ to_nodes
        precision = density.curvature(obs, at_centre, parameters) @ to_nodes + values.sd**-2
        step = (score - (centre - values.mean) / values.sd**2) / precision
        centre = centre + step
    spread = _WIDENING / np.sqrt(precision)

    # A weight that counts repeats stays in the node, less the one copy that is held out.
    copies = obs.weights if family.weights_repeat_rows and obs.weights is not None else 1.0
    is_repeated = np.all(np.asarray(copies) % 1 == 0)
    held_out_share = 1 / copies if is_repeated else 1.0
    with_row = np.full(eta.shape, -np.inf)
    without_row = np.full(eta.shape, -np.inf)
    for point, weight in zip(_POINTS, _WEIGHTS, strict=True):
        value = centre + spread * point
        at_point = without_node + value[:, node_of_row]
        of_rows = density.log_density(obs, at_point, parameters)
        # The prior's density, over that of the normal which the points are for.
        log_ratio = (point**2 - ((value - values.mean) / values.sd) ** 2) / 2
        of_nodes = np.log(weight / np.sqrt(2 * np.pi) * spread / values.sd) + log_ratio
        of_others = (of_nodes + of_rows @ to_nodes)[:, node_of_row] - held_out_share * of_rows
        if scored is not None:
            of_rows = as_observed(family, scored).log_density(scored, at_point, parameters)
        with_row = np.logaddexp(with_row, of_others + held_out_share * of_rows)
        without_row = np.logaddexp(without_row, of_others)
    # With nothing else at its node, the second integral is that of the prior, which is one.
    is_alone = (np.bincount(node_of_row)[node_of_row] == 1) & (held_out_share == 1)
    return (with_row - np.where(is_alone, 0.0, without_row)) / held_out_share
