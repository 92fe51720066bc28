import ast
from pathlib import Path

import pcgam

LAYERS = [
    "version", "limits", "errors", "saveable", "unknowns", "linalg", "progress", "threads", "datasets",
    "data", "formula", "terms", "design", "priors", "families", "censoring", "likelihoods",
    "dependence", "samplers", "record", "assembly", "results", "storage", "plots", "api", "__init__",
]  # fmt: skip


def imported_layers(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module == "pcgam":
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module.startswith("pcgam."):
            yield node.module.split(".")[1]


def test_imports_run_one_way():
    package = Path(pcgam.__file__).parent
    for path in package.rglob("*.py"):
        layer = path.relative_to(package).parts[0].removesuffix(".py")
        if layer != "_datasets":
            later = set(LAYERS[LAYERS.index(layer) + 1 :])
            assert not later & set(imported_layers(path)), path
