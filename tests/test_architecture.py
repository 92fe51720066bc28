import ast
import graphlib
import subprocess
import sys
from pathlib import Path

import pcgam

LAYERS = [
    "version", "limits", "errors", "saveable", "unknowns", "linalg", "progress", "threads", "datasets",
    "data", "formula", "terms", "design", "priors", "families", "censoring", "likelihoods",
    "dependence", "samplers", "record", "assembly", "results", "storage", "plots", "api", "sklearn",
    "__init__",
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


def imported_modules(path, modules):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            for alias in node.names:
                submodule = f"{node.module}.{alias.name}"
                yield submodule if submodule in modules else node.module


def test_no_files_import_each_other():
    package = Path(pcgam.__file__).parent
    modules = {
        ".".join(path.relative_to(package.parent).with_suffix("").parts).removesuffix(
            ".__init__"
        ): path
        for path in package.rglob("*.py")
    }
    imports = {name: set(imported_modules(path, modules)) for name, path in modules.items()}
    # Sorting raises CycleError, which names the files.
    assert set(graphlib.TopologicalSorter(imports).static_order()) >= set(modules)


def imported_by(module):
    code = f"import sys, {module}; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    return set(loaded.stdout.split())


def test_importing_the_package_leaves_the_slow_libraries_for_their_first_use():
    slow = {"arviz_stats", "formulaic", "h5py", "matplotlib", "sklearn"}
    slow |= {"scipy.stats", "scipy.optimize", "scipy.interpolate", "scipy.spatial"}
    # Older versions of SciPy import these two along with scipy.sparse.
    if not {"scipy.sparse.linalg", "scipy.sparse.csgraph"} & imported_by("scipy.sparse"):
        slow |= {"scipy.sparse.linalg", "scipy.sparse.csgraph"}
    assert not slow & imported_by("pcgam")
