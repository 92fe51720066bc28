import os
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytest
import threadpoolctl

matplotlib.use("Agg")
# Processes that the tests start import this checkout too, whatever is installed.
os.environ["PYTHONPATH"] = str(Path(__file__).resolve().parents[1])


@pytest.fixture(autouse=True, scope="session")
def one_blas_thread():
    """The suite's own processes fill the cores, so BLAS threads would only wait for each other."""
    with threadpoolctl.threadpool_limits(1):
        yield


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(params=["exact", "quadratic"])
def gradient(request, monkeypatch):
    """Make the Hamiltonian sampler follow each gradient in turn, wherever it has the choice."""
    from pcgam.samplers.hamiltonian import kernel, references

    def pays(posterior, remainder, n_hard):
        return request.param == "quadratic" and posterior.independent_rows is not None

    monkeypatch.setattr(references, "quadratic_pays", pays)
    monkeypatch.setattr(
        kernel, "refitted", lambda old, recent, _: references.refitted(old, recent, False)
    )
    return request.param
