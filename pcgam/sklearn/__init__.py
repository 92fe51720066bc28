"""Estimators for scikit-learn. They need the extra ``pcgam[sklearn]``."""

import importlib.util

if importlib.util.find_spec("sklearn") is None:
    raise ImportError(
        "pcgam.sklearn needs scikit-learn 1.6 or later. Install it with: pip install scikit-learn"
    )

from pcgam.sklearn.classifier import GAMClassifier
from pcgam.sklearn.regressor import GAMRegressor

__all__ = ["GAMClassifier", "GAMRegressor"]
