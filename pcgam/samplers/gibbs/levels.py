"""Draw each level's random intercept, slope and wiggly part together.

A level with few rows cannot tell them apart, so one at a time they would crawl. With the wiggly part
integrated out, which is diagonal, a level's intercept and slope are a small problem of their own.
"""

import numpy as np
from scipy import sparse

from pcgam.linalg import Array, Matrix, compact, diagonal_blocks, from_diagonal_blocks
from pcgam.samplers.gibbs.problem import GaussianProblem
from pcgam.samplers.latent import LatentBlock


class LevelMove:
    """The move for the `blocks` of one term. Arrays are (levels, coefficients, walkers)."""

    def __init__(self, problem: GaussianProblem, blocks: list[LatentBlock], moment: Array) -> None:
        self.count, self.span = blocks[0].levels, slice(blocks[0].start, blocks[-1].columns.stop)
        each = [np.arange(b.start, b.columns.stop).reshape(self.count, -1) for b in blocks]
        self.columns, self.n_lines = np.hstack(each), len(blocks) - 1
        self.smooths = np.repeat([b.first for b in blocks], [own.shape[1] for own in each])
        flat = self.columns.ravel()
        rows = sparse.csr_array(problem.gram)[flat]
        self.gram = diagonal_blocks(rows[:, flat], self.count)
        outside = np.ones(problem.layout.width)
        outside[self.span] = 0
        self.coupling, self.moment = compact(rows @ sparse.diags_array(outside)), moment[flat]

    def __call__(
        self, theta: Array, log_scale: Array, noise: Array, rng: np.random.Generator
    ) -> None:
        """Redraw the term's coefficients in place."""
        lines, rest = slice(self.n_lines), slice(self.n_lines, None)
        shrinkage, link = np.exp(-2 * log_scale[self.smooths]), self.gram[:, lines, rest]
        products = (self.moment - self.coupling @ theta).reshape(*self.columns.shape, -1)
        shocks = rng.standard_normal(products.shape) / np.sqrt(noise)
        variance = 1 / (np.einsum("lii->li", self.gram)[:, rest, None] + shrinkage[rest])
        precision = (
            self.gram[:, lines, lines, None]
            - (link[:, :, None] * link[:, None]) @ variance[:, None]
        )
        pull = products[:, lines] - link @ (variance * products[:, rest])
        drawn = _draw(precision, shrinkage[lines], pull, shocks[:, lines])
        mean = variance * (products[:, rest] - link.transpose(0, 2, 1) @ drawn)
        theta[self.columns] = np.hstack([drawn, mean + np.sqrt(variance) * shocks[:, rest]])

    def whitening(self, diagonal: Array) -> Matrix:
        """Return the map, for the term's columns, under which its precision is the identity."""
        precision, size = self.gram.copy(), self.columns.shape[1]
        precision[:, range(size), range(size)] = diagonal[self.columns] * (1 + 1e-12)
        roots = np.linalg.inv(np.linalg.cholesky(precision)).transpose(0, 2, 1)
        return from_diagonal_blocks(roots)[np.argsort(self.columns.ravel())]


def _draw(precision: Array, shrinkage: Array, pull: Array, shocks: Array) -> Array:
    """Draw from many tiny normals, by elimination along the second axis, for all of them at once."""
    size, drawn = pull.shape[1], np.zeros(pull.shape)
    for i in range(size):
        precision[:, i, i] = np.maximum(precision[:, i, i], 0) + shrinkage[i]
        ratios = precision[:, i + 1 :, i] / precision[:, i, i, None]
        precision[:, i + 1 :, i + 1 :] -= ratios[:, :, None] * precision[:, None, i, i + 1 :]
        pull[:, i + 1 :] -= ratios * pull[:, i, None]
    for i in reversed(range(size)):
        left = pull[:, i] - (precision[:, i, i + 1 :] * drawn[:, i + 1 :]).sum(axis=1)
        drawn[:, i] = left / precision[:, i, i] + shocks[:, i] / np.sqrt(precision[:, i, i])
    return drawn
