"""Response distributions. Each is one file, listed here under its name in ``family=``."""

from pcgam.families.base import Family
from pcgam.families.beta import Beta
from pcgam.families.binomial import Binomial
from pcgam.families.gamma import Gamma
from pcgam.families.gaussian import Gaussian
from pcgam.families.hurdle_gamma import HurdleGamma
from pcgam.families.hurdle_lognormal import HurdleLognormal
from pcgam.families.hurdle_negative_binomial import HurdleNegativeBinomial
from pcgam.families.hurdle_poisson import HurdlePoisson
from pcgam.families.lognormal import Lognormal
from pcgam.families.negative_binomial import NegativeBinomial
from pcgam.families.ordinal import Ordinal
from pcgam.families.poisson import Poisson
from pcgam.families.sinh_arcsinh import SinhArcsinh
from pcgam.families.student_t import StudentT
from pcgam.families.tweedie import Tweedie
from pcgam.families.zero_inflated_negative_binomial import ZeroInflatedNegativeBinomial
from pcgam.families.zero_inflated_poisson import ZeroInflatedPoisson
from pcgam.families.zero_one_beta import ZeroOneBeta

FAMILIES: dict[str, type[Family]] = {
    "gaussian": Gaussian,
    "student_t": StudentT,
    "sinh_arcsinh": SinhArcsinh,
    "poisson": Poisson,
    "negative_binomial": NegativeBinomial,
    "binomial": Binomial,
    "bernoulli": Binomial,
    "ordinal": Ordinal,
    "gamma": Gamma,
    "lognormal": Lognormal,
    "beta": Beta,
    "tweedie": Tweedie,
    "zero_inflated_poisson": ZeroInflatedPoisson,
    "zero_inflated_negative_binomial": ZeroInflatedNegativeBinomial,
    "hurdle_gamma": HurdleGamma,
    "hurdle_lognormal": HurdleLognormal,
    "hurdle_poisson": HurdlePoisson,
    "hurdle_negative_binomial": HurdleNegativeBinomial,
    "zero_one_beta": ZeroOneBeta,
}

# Names of families that have no one equivalent, and the advice for a user who writes each.
ADVICE_FOR_OTHER_NAMES = {
    "quasibinomial": "Write family='binomial' and add (1 | row), or for proportions family='beta'.",
    "SHASHo2": "Write family='sinh_arcsinh'.",
    "zip": "Write family='zero_inflated_poisson'.",
    "normal": "Write family='gaussian'.",
    "Normal": "Write family='gaussian'.",
    "norm": "Write family='gaussian'.",
    "gauss": "Write family='gaussian'.",
    "logistic": "Write family='binomial'.",
    "logit": "Write family='binomial'.",
    "binary": "Write family='binomial'.",
    "t": "Write family='student_t'.",
    "studentt": "Write family='student_t'.",
    "inverse.gaussian": "For skewed amounts use family='gamma' or 'lognormal'.",
    "beta_binomial": "Write family='binomial', and add (1 | row) for a column that numbers the rows.",
    "multinom": "Fit family='binomial' to one category at a time.",
    "multinomial": (
        "For ordered categories write family='ordinal'. For others, fit family='binomial' to one "
        "category at a time."
    ),
    "cnorm": "Write censored(y, left=below) left of the ~.",
}
