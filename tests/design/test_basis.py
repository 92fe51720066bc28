"""The dense and the sparse form of a basis are one matrix."""

from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from pcgam.design.design import MEAN, Design, Predictor
from pcgam.formula.variable import Variable
from pcgam.linalg import dense
from pcgam.terms.base import Rows, Term


@dataclass
class ReadsTwice(Term):
    """Each row names its first column twice, as a sum over lags would."""

    size: int = 3
    base = parts = None

    def basis(self, points):
        (x,) = points
        return Rows(np.array([[0], [0], [2]]).repeat(len(x), axis=1), np.array([x, 10 * x, -x]))


@pytest.mark.parametrize("size", [3, 5000])
def test_entries_in_one_column_add(size):
    x = Variable("x")
    design = Design([Predictor(MEAN, [ReadsTwice("twice", [x], size=size)], [])], {})
    basis = dense(design.basis({x.key: np.array([1.0, 2.0])}, slice(0, 2)))
    assert_array_equal(basis[:, :3], [[11, 0, -1], [22, 0, -2]])
