"""Forecast a process at each row from the rows before it, so that residuals are independent.

This is Kalman's filter. Each row enters as a normal observation of the process, which is exact for
Gaussian noise. For other families it is the normal that has the row's mean score and curvature over the
posterior of the path.
"""

import math
from typing import NamedTuple

import numpy as np

from pcgam.dependence.latent.nodes import Nodes
from pcgam.dependence.serial.parameters import distances
from pcgam.linalg import Array


class Evidence(NamedTuple):
    """Each row adds ``shift u - precision u^2 / 2`` to the log density of its node's value ``u``."""

    precision: Array
    shift: Array


def forecasts(
    nodes: Nodes, sd: float, decay: float, evidence: Evidence, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return the mean and sd of the process at each row, given the rows before it.

    Rows that share a node are taken in random order, as the table's own could be that of the response.
    """
    n_rows = len(nodes.of_row)
    in_order = np.lexsort([rng.random(n_rows), nodes.of_row])
    node_in_order = nodes.of_row[in_order]
    is_new_node = np.r_[True, np.diff(node_in_order) > 0]
    phis = np.where(
        is_new_node, np.exp(-distances(np.array(decay), nodes.gaps))[node_in_order], 1.0
    )

    means = np.empty(n_rows)
    sds = np.empty(n_rows)
    mean = 0.0
    variance = sd**2
    for row, phi in zip(in_order.tolist(), phis.tolist(), strict=True):
        mean *= phi
        variance = phi**2 * variance + (1 - phi**2) * sd**2
        means[row] = mean
        sds[row] = math.sqrt(variance)
        shrinkage = 1 / (1 + variance * evidence.precision[row])
        mean = shrinkage * (mean + variance * evidence.shift[row])
        variance *= shrinkage
    return means, sds
