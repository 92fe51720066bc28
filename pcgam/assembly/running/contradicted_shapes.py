"""Tell whether the data contradict a curve's shape, from the same curve fitted with none."""

import numpy as np

from pcgam.assembly.planning.plan import Plan
from pcgam.design.shapes import ShapedCurve
from pcgam.design.smooths import smooth_label
from pcgam.linalg import Array, dense, solve_positive
from pcgam.samplers.climbing import Mode
from pcgam.samplers.posterior import Posterior

# The free curve is compared between every two of this many points.
_POINTS = 40
# It contradicts the shape if between some two it goes the wrong way by this many sds.
_CONTRADICTING_SDS = 3.3


def contradiction_note(plan: Plan, uncut: Posterior, mode: Mode) -> str:
    """Return what the summary should say, from the normal approximation at the free curves' mode."""
    precision = uncut.precision_at(mode.curvature, mode.log_sd)
    findings = []
    for curve in plan.shaped_curves:
        to_splines = dense(uncut.transform[curve.columns])
        covariance = to_splines @ solve_positive(precision, to_splines.T)
        findings.append(_finding(plan, curve, to_splines @ mode.theta, covariance))
    if not any(findings):
        return ""
    return (
        f"The data contradict the shape of {'; and of '.join(filter(None, findings))}. The monotone "
        "curve is flat there, with bands that are too narrow. Remove shape= to see what the data say."
    )


def _finding(plan: Plan, curve: ShapedCurve, mean: Array, covariance: Array) -> str:
    """Say where a curve most surely goes the wrong way, if it is sure enough."""
    term = plan.inputs.design.terms[curve.term]
    (points,) = term.grid(_POINTS)
    basis = term.basis([points]).matrix(term.size).toarray()
    # A level's curve says nothing beyond the splines that its rows touch.
    near_rows = basis @ (curve.mean_weights == 0) < 0.5
    points = points[near_rows]
    basis = basis[near_rows]
    earlier, later = np.triu_indices(len(points), k=1)
    wrong_way = term.direction * (basis[earlier] - basis[later])
    sds = np.sqrt(np.einsum("ij,jk,ik->i", wrong_way, covariance, wrong_way))
    scores = np.nan_to_num(wrong_way @ mean / sds)
    if scores.max(initial=0) < _CONTRADICTING_SDS:
        return ""
    # Along a straight stretch every pair is as sure, so the one that moves most is named.
    worst = np.where(scores >= _CONTRADICTING_SDS, wrong_way @ mean, 0).argmax()
    x = term.arguments[0]
    ends = points[[earlier[worst], later[worst]]]
    start, end = (f"{value:.4g}" for value in ends)
    if x.kind == "date":
        start, end = x.decode(ends).astype("datetime64[D]")
    return (
        f"{smooth_label(term, curve.level)}: left free, it {'falls' if term.direction > 0 else 'rises'} "
        f"by {wrong_way[worst] @ mean:.2g} ({scores[worst]:.1f} sds) from {x.name} = {start} to {end}"
    )
