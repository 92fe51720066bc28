import calibration
import pytest

from pcgam.samplers.latent import Layout
from pcgam.samplers.paper import algorithms as block

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def short_block_warm_up(monkeypatch):
    monkeypatch.setattr(block, "WARM_UP", 150)
    monkeypatch.setitem(calibration.SETTINGS["block"], "draws", 150)


@pytest.mark.parametrize("name", calibration.SETTINGS)
def test_ranks_are_uniform(name):
    assert min(calibration.p_values(name, 150 if name == "gaussian" else 25).values()) > 0.001


@pytest.mark.parametrize("gradient", ["quadratic"], indirect=True)
@pytest.mark.parametrize("name", ["poisson", "binomial", "negative_binomial", "student_t"])
def test_ranks_are_uniform_under_the_quadratic(name, gradient):
    assert min(calibration.p_values(name, 25).values()) > 0.001


@pytest.mark.parametrize("name", ["gaussian", "block"])
def test_a_wrong_prior_is_caught(name):
    assert calibration.p_values(name, 15, U=2.3)["edf"] < 0.001


def test_a_hyperprior_in_the_wrong_units_is_caught_in_the_hamiltonian_sampler(monkeypatch):
    right = Layout._as_stated
    monkeypatch.setattr(Layout, "_as_stated", lambda *args: right(*args) + 2.5)
    assert calibration.p_values("poisson", 15)["tau"] < 0.001
