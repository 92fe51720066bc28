"""Independent rows of any family, evaluated in single precision wherever that changes nothing.

Products are then twice as fast, and exponentials and logarithms up to five times. Whether the
rounding matters depends on the data, so it is measured where the posterior lies.
"""

import functools
from dataclasses import fields, replace
from typing import Any

import numpy as np

from pcgam.families.base import Parameters
from pcgam.families.observations import Observations
from pcgam.likelihoods.chunk import Chunk
from pcgam.likelihoods.independent import IndependentRows
from pcgam.likelihoods.single_precision import LARGEST_ROUNDING, to_single_precision
from pcgam.linalg import Array

# A gradient may be off by this share of its spread over the draws. That costs only rejections.
_LARGEST_GRADIENT_ERROR = 0.01
# The rounding is measured with the free values this many times as far from their mean as in the
# draws. It can be far worse in a tail, as towards a large shape.
_WIDENING = 3.0


class RoundedRows:
    """The `value` and `gradient` of some `exact` rows, and whether each is near enough at some draws.

    A walker that overflows is worked out again. So is every value, unless it `has_value`.
    """

    def __init__(self, exact: IndependentRows, coefficients: Array, free: Array) -> None:
        self.exact = exact
        chunks = [_rounded_chunk(chunk) for chunk in exact.chunks]
        self._rounded = _SingleRows(chunks=chunks, family=exact.family, n_rows=exact.n_rows)
        self._coefficients = coefficients
        self._free = free

    @functools.cached_property
    def has_value(self) -> bool:
        """Whether rounding leaves the log likelihood as it is, except for a constant."""
        centre = self._free.mean(axis=0)
        free = centre + _WIDENING * (self._free - centre)
        rounded = self._rounded.value(self._coefficients.astype(np.float32), free)
        errors = rounded - self.exact.value(self._coefficients, free)
        # Apart from the best constant, the largest error is half their range.
        return bool(np.ptp(errors) < 2 * LARGEST_ROUNDING)

    @functools.cached_property
    def has_gradient(self) -> bool:
        _, *exact = self.exact.gradient(self._coefficients, self._free, with_value=False)
        _, *rounded = self.gradient(self._coefficients, self._free, with_value=False)
        errors = np.abs(np.hstack(rounded) - np.hstack(exact)).max(axis=0)
        sizes = np.sqrt(np.mean(np.hstack(exact) ** 2, axis=0))
        return bool(np.all(errors <= _LARGEST_GRADIENT_ERROR * sizes))

    def value(self, coefficients: Array, free: Array) -> Array:
        if not self.has_value:
            return self.exact.value(coefficients, free)
        value = self._rounded.value(coefficients.astype(np.float32), free)
        again = _needs_double_precision(value, coefficients)
        if again.any():
            value[again] = self.exact.value(coefficients[again], free[again])
        return value

    def gradient(
        self, coefficients: Array, free: Array, with_value: bool
    ) -> tuple[Any, Array, Array]:
        with_rounded_value = with_value and self.has_value
        value, by_coefficients, by_free = self._rounded.gradient(
            coefficients.astype(np.float32), free, with_rounded_value
        )
        by_coefficients = by_coefficients.astype(float)
        by_free = by_free.astype(float)
        totals = value + by_coefficients.sum(axis=1) + by_free.sum(axis=1)
        again = _needs_double_precision(totals, coefficients)
        if again.any():
            exact_value, by_coefficients[again], by_free[again] = self.exact.gradient(
                coefficients[again], free[again], with_rounded_value
            )
            if with_rounded_value:
                value[again] = exact_value
        if with_value and not with_rounded_value:
            value = self.exact.value(coefficients, free)
        return value, by_coefficients, by_free


class _SingleRows(IndependentRows):
    """Rows whose arrays are all in single precision."""

    def parameters(self, free: Array) -> Parameters:
        return {
            name: values.astype(np.float32) for name, values in super().parameters(free).items()
        }


def _needs_double_precision(results: Array, coefficients: Array) -> Array:
    return ~np.isfinite(results) & np.isfinite(coefficients).all(axis=1)


def _rounded_chunk(chunk: Chunk) -> Chunk:
    rounded = {}
    for field in fields(Observations):
        values = getattr(chunk.obs, field.name)
        if isinstance(values, np.ndarray):
            rounded[field.name] = _rounded(values)
    others = tuple(
        other._replace(basis=to_single_precision(other.basis), offset=_rounded(other.offset))
        for other in chunk.others
    )
    return replace(
        chunk,
        basis=to_single_precision(chunk.basis),
        obs=replace(chunk.obs, **rounded),
        others=others,
    )


def _rounded(values: Array | None) -> Any:
    return None if values is None else values.astype(np.float32)
