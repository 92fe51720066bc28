"""What the Gibbs sampler is given."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pcgam.design.products import Products
from pcgam.families.gaussian import Gaussian
from pcgam.likelihoods.cross_products import CrossProducts
from pcgam.likelihoods.noise import NoisePrecision
from pcgam.linalg import Array, Matrix, add_diagonal, compact
from pcgam.samplers.latent import Layout
from pcgam.samplers.posterior import Posterior


@dataclass(frozen=True)
class GaussianProblem:
    """A Gaussian model as cross-products, for one response or for several at once.

    Attributes
    ----------
    coupling : matrix
        The weighted cross-products, less those within a block or within the fixed effects.
    information : ndarray
        Those left-out cross-products, which are diagonal.
    moment, sum_squares : ndarray, shapes (coefficients, responses) and (responses,)
        The weighted products of each response with the columns, and with itself.
    fixed_precision, fixed_shift : ndarray, shapes (fixed,) and (fixed, responses)
        The fixed effects' prior: its precision, and its precision times its mean.
    family : Gaussian
        Has the noise sd if that is known, and otherwise the Gamma prior on its precision.
    """

    layout: Layout
    coupling: Matrix
    information: Array
    moment: Array
    sum_squares: Array
    n_rows: int
    fixed_precision: Array
    fixed_shift: Array
    family: Gaussian

    @property
    def gram(self) -> Matrix:
        """All the weighted cross-products of the columns."""
        return add_diagonal(self.coupling, self.information)

    def posterior(self) -> Posterior:
        """Return the first response's posterior in the form that the search for modes takes."""
        layout = self.layout
        products = Products(gram=self.gram, moment=self.moment, sum_squares=self.sum_squares)
        likelihood = CrossProducts(
            products=[products], counts=np.array([self.n_rows]), family=self.family
        )
        # The noise has one level, which holds all the rows of each smooth.
        shares = np.ones((len(layout.sizes), 1))
        return Posterior(
            layout=layout,
            likelihood=likelihood,
            # The cross-products are those of the sampler's own columns, so nothing is transformed.
            transform=compact(sparse.eye_array(layout.width).tocsr()),
            fixed_precision=np.diag(self.fixed_precision),
            fixed_shift=self.fixed_shift[:, 0],
            noise=NoisePrecision(self.family, shares),
            start=np.zeros(layout.n_fixed),
            free_start=np.zeros(len(self.family.estimated)),
        )
