"""A family that a user writes is checked against its own density."""

from dataclasses import dataclass
from unittest.mock import patch

import pytest
from fit_cases import DATA

import pcgam
from pcgam.families import FAMILIES
from pcgam.families.negative_binomial import NegativeBinomial
from pcgam.families.parameter import Parameter, shape_prior

score = NegativeBinomial.score


def model(**members):
    kind = dataclass(type("Own", (NegativeBinomial,), members | {"__module__": "own"}))
    with patch.dict(FAMILIES, own=kind):
        return pcgam.Model("count ~ s(x)", DATA, family="own")


def with_prior(prior):
    return {"own_parameters": lambda self: [Parameter("shape", "log", prior)]}


def test_a_sound_family_passes():
    assert model().smooths == ["s(x)"]


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"links": "log"}, "must be a tuple"),
        ({"links": ("sqrt",)}, "Choose from 'identity'"),
        ({"score": lambda *a: (2 * score(*a)[0], score(*a)[1])}, r"score\(\) by eta"),
        ({"score": lambda *a: (score(*a)[0], {"shape": -score(*a)[1]["shape"]})}, "by 'shape'"),
        ({"score": lambda *a: (score(*a)[0], {})}, "no derivative by 'shape'"),
        (with_prior(lambda free: shape_prior(free)[0]), "must return two arrays"),
        (with_prior(lambda free: (shape_prior(free)[0], free)), "has a slope that"),
    ],
)
def test_a_slip_is_named(members, message):
    with pytest.raises(pcgam.FormulaError, match=message):
        model(**members)
