import os
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytest

matplotlib.use("Agg")
# Processes that the tests start import this checkout too, whatever is installed.
os.environ["PYTHONPATH"] = str(Path(__file__).resolve().parents[1])


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")
