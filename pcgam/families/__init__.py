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

# What mgcv, glm and brms call their families, and the advice for a user who writes that name.
ADVICE_FOR_OTHER_NAMES = {
    "quasipoisson": "Write family='negative_binomial'.",
    "nb": "Write family='negative_binomial'.",
    "negbin": "Write family='negative_binomial'.",
    "negbinomial": "Write family='negative_binomial'.",
    "quasibinomial": "Write family='binomial' and add (1 | row), or for proportions family='beta'.",
    "gaulss": 'Give sigma a formula, as in gam(["y ~ s(x)", "sigma ~ s(x)"], data).',
    "Gamma": "Write family='gamma'. Its link is the log.",
    "gammals": 'Write family=\'gamma\', with the formulas ["y ~ s(x)", "shape ~ s(x)"].',
    "tw": "Write family='tweedie'. Its power is estimated.",
    "Tweedie": "Write family='tweedie'. Its power is estimated.",
    "twlss": "Write family='tweedie'. Its power is estimated.",
    "betar": "Write family='beta'.",
    "Beta": "Write family='beta'.",
    "shash": "Write family='sinh_arcsinh'.",
    "SHASHo2": "Write family='sinh_arcsinh'.",
    "skew_normal": "Write family='sinh_arcsinh', which can be skewed and have other tails too.",
    "scat": "Write family='student_t'.",
    "student": "Write family='student_t'.",
    "ziP": "Write family='hurdle_poisson', as mgcv's ziP is a hurdle model.",
    "ziplss": "Write family='hurdle_poisson', as mgcv's ziplss is a hurdle model.",
    "hurdle_negbinomial": "Write family='hurdle_negative_binomial'.",
    "delta_gamma": "Write family='hurdle_gamma'.",
    "delta_lognormal": "Write family='hurdle_lognormal'.",
    "zero_inflated_beta": "Write family='zero_one_beta'.",
    "zero_one_inflated_beta": "Write family='zero_one_beta'.",
    "zip": "Write family='zero_inflated_poisson'.",
    "zero_inflated_negbinomial": "Write family='zero_inflated_negative_binomial'.",
    "normal": "Write family='gaussian'.",
    "Normal": "Write family='gaussian'.",
    "norm": "Write family='gaussian'.",
    "gauss": "Write family='gaussian'.",
    "logistic": "Write family='binomial'.",
    "logit": "Write family='binomial'.",
    "binary": "Write family='binomial'.",
    "t": "Write family='student_t'.",
    "studentt": "Write family='student_t'.",
    "ocat": "Write family='ordinal'.",
    "cumulative": "Write family='ordinal'.",
    "multinomial": (
        "For ordered categories write family='ordinal'. For others, fit family='binomial' to one "
        "category at a time."
    ),
    "cnorm": "Write censored(y, left=below) left of the ~.",
}
