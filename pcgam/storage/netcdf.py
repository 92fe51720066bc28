"""The file itself: groups that xarray and ArviZ can read, and the recipe beside them."""

import errno
import json
import numbers
import os
import shutil
import uuid
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pcgam.assembly.sampling import Fitted
from pcgam.errors import DataError, FormulaError
from pcgam.formula.expression import expression
from pcgam.results.datatree import to_datatree
from pcgam.storage.recipe import POOLS, Writer, read
from pcgam.version import __version__

FORMAT_VERSION = 1
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def save(fitted: Fitted, path: str | os.PathLike[str]) -> None:
    """Write beside the target and then rename, so that a failure leaves an earlier file whole."""
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(
            errno.ENOENT, "There is no such folder to save in", str(target.parent)
        )
    tree = _to_tree(fitted)
    # Checksums turn a damaged file into an error, and not into wrong numbers.
    encoding = {
        node.path: {name: {"fletcher32": True} for name in node.data_vars}
        for node in tree.children.values()
    }
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        tree.to_netcdf(draft, engine="h5netcdf", encoding=encoding)
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def _to_tree(fitted: Fitted) -> xr.DataTree:
    groups = {
        name: node.to_dataset() for name, node in to_datatree(fitted, False, False).children.items()
    }
    # Labels of any type are in the recipe; netCDF holds only numbers and text.
    groups["observed_data"] = groups["observed_data"].drop_vars("obs")
    mixed = {
        name: c.astype(str)
        for name, c in groups["posterior"].coords.items()
        if c.dtype.kind in "Ob"
    }
    groups["posterior"] = groups["posterior"].assign_coords(mixed)

    writer = Writer()
    draws = {name: None if values.size else values for name, values in fitted.draws.items()}
    if fitted.fixed.unidentified:  # the posterior group has NaN for them, but predictions need them
        draws["coef"] = fitted.draws["coef"]
    recipe = writer.write(replace(fitted, draws=draws, statistics=dict.fromkeys(fitted.statistics)))  # type: ignore[arg-type]
    arrays = {"recipe": np.frombuffer(json.dumps(recipe).encode(), np.uint8), **writer.pools()}
    groups["pcgam"] = xr.Dataset(
        {name: (f"{name}_position", values) for name, values in arrays.items()}
    )
    attrs = {
        "format": "pcgam fit",
        "format_version": FORMAT_VERSION,
        "written_by": f"pcgam {__version__}",
    }
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **groups})


def load(path: str | os.PathLike[str], context: Mapping[str, Any] | None) -> Fitted:
    """Read a fit, or say what is wrong with the file."""
    source = Path(path).expanduser()
    foreign = DataError(f"{source} is not a pcgam fit. pcgam.load() opens what Fit.save() wrote.")
    with source.open("rb") as file:
        if not _HDF5_SIGNATURE.startswith(file.read(8)):
            raise foreign
    try:
        with xr.open_datatree(
            source, engine="h5netcdf", decode_times=False, decode_timedelta=False, phony_dims="sort"
        ) as tree:
            if tree.attrs.get("format") != "pcgam fit":
                raise foreign
            _check_version(source, tree.attrs["format_version"])
            fitted = _from_tree(tree)
    except DataError:
        raise
    except (
        OSError,
        KeyError,
        TypeError,
        ValueError,
        AttributeError,
        IndexError,
        RuntimeError,
    ) as error:
        raise DataError(
            f"{source} is damaged or truncated ({error!s:.150}). Copy it again, or refit."
        ) from error
    known = fitted.inputs.design.context
    known.update(
        {name: value for name, value in (context or {}).items() if known.get(name, 0) is None}
    )
    return fitted


def _check_version(source: Path, version: Any) -> None:
    if not isinstance(version, numbers.Real) or version < 1:
        raise ValueError(f"its format version is {version!r}")
    if version != FORMAT_VERSION:
        raise DataError(
            f"{source} was saved by a newer pcgam, in format version {version}; this one reads up to "
            f"version {FORMAT_VERSION}. Upgrade pcgam."
        )


def _from_tree(tree: xr.DataTree) -> Fitted:
    stored = tree["pcgam"]
    pools = {pool: stored[pool].to_numpy() for pool in POOLS if pool in stored}
    fitted = read(json.loads(stored["recipe"].to_numpy().tobytes()), pools)
    if not isinstance(fitted, Fitted):
        raise TypeError("its recipe describes no fit")
    for group, arrays in (("posterior", fitted.draws), ("sample_stats", fitted.statistics)):
        arrays.update(
            {name: tree[group][name].to_numpy() for name in arrays if arrays[name] is None}
        )

    inputs = fitted.inputs
    for variable in [inputs.response, *inputs.design.variables(), *filter(None, [inputs.noise_by])]:
        try:
            expression(variable.text)
        except FormulaError:
            raise ValueError(
                f"it holds an expression that is not allowed: {variable.text!r}"
            ) from None
    widths = [fitted.draws[name].shape[2] for name in ("coef", "spline_coef", "edf")]
    if widths != [
        len(fitted.fixed.names),
        inputs.design.width - inputs.design.n_parametric,
        len(fitted.priors),
    ]:
        raise ValueError("its draws do not match its model")
    return fitted
