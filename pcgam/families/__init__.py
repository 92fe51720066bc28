"""Response distributions. Each is one file, listed here under its name in ``family=``."""

from pcgam.families.base import Family
from pcgam.families.binomial import Binomial
from pcgam.families.gaussian import Gaussian
from pcgam.families.negative_binomial import NegativeBinomial
from pcgam.families.poisson import Poisson
from pcgam.families.student_t import StudentT

FAMILIES: dict[str, type[Family]] = {
    "gaussian": Gaussian,
    "student_t": StudentT,
    "poisson": Poisson,
    "negative_binomial": NegativeBinomial,
    "binomial": Binomial,
    "bernoulli": Binomial,
}
