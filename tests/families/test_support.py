import numpy as np
import pytest
from numpy.testing import assert_array_equal

from pcgam.families.base import Support

Y = np.array([0.0, 0.5, 1.0])


@pytest.mark.parametrize(
    ("support", "has_mass"),
    [
        (Support.REAL, [False, False, False]),
        (Support.NON_NEGATIVE, [True, False, False]),
        (Support(lower=0, upper=1, atoms=(0.0, 1.0)), [True, False, True]),
    ],
)
def test_only_an_atom_has_a_step_in_the_cdf(support, has_mass):
    assert_array_equal(support.has_mass(Y), has_mass)
    assert_array_equal(support.just_below(Y) < Y, has_mass)
    assert np.all(support.just_below(Y)[1:] > 0.499)


def test_a_count_steps_down_by_one():
    assert_array_equal(Support.COUNTS.just_below(np.array([0.0, 3.0])), [-1, 2])
