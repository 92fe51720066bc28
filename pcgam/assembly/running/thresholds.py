"""Report an ordinal model's intercept within its thresholds, as its definition has it."""

from dataclasses import replace

from pcgam.record.fitted import Fitted


def with_intercept_in_thresholds(fitted: Fitted) -> Fitted:
    """Take the intercept, which is the first fixed effect, from both `eta` and the thresholds."""
    name = fitted.inputs.family.in_place_of_intercept
    if not name:
        return fitted
    coefficients = fitted.draws["coef"]
    draws = fitted.draws | {
        name: fitted.draws[name] - coefficients[:, :, :1],
        "coef": coefficients[:, :, 1:],
    }
    intercept, *others = fitted.fixed.names
    fixed = replace(
        fitted.fixed,
        names=others,
        to_basis=fitted.fixed.to_basis[:, 1:],
        to_effects=fitted.fixed.to_effects[:, 1:],
        unidentified=[effect for effect in fitted.fixed.unidentified if effect != intercept],
    )
    return replace(fitted, draws=draws, fixed=fixed)
