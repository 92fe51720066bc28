"""Run the pages of the manual that save figures, and keep those figures in this folder.

The paper's figures have their own command, which docs/paper.md gives.
"""

import contextlib
import re
import shutil
import tempfile
from pathlib import Path

import matplotlib

matplotlib.use("Agg")
FIGURES = Path(__file__).resolve().parent

for name in ("tutorial", "choosing-u", "gallery"):
    page = (FIGURES.parent / f"{name}.md").read_text("utf-8")
    code = "\n".join(re.findall(r"^```python\n(.*?)^```", page, re.M | re.S))
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        exec(code, {})
        for figure in Path(folder).glob("*.png"):
            shutil.copy(figure, FIGURES)
