"""The file itself: groups that xarray and ArviZ can read, and the recipe beside them."""

import errno
import json
import os
import shutil
import uuid
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np
import xarray as xr

from pcgam.errors import DataError
from pcgam.record.fitted import Fitted
from pcgam.results.datatree import to_datatree
from pcgam.storage import version_1
from pcgam.storage.consistency import check_consistent
from pcgam.storage.digest import append_digest, has_sound_digest
from pcgam.storage.hdf5 import read_array
from pcgam.storage.schema import NotForThisVersion
from pcgam.storage.values import POOLS, Reader, Writer
from pcgam.version import __version__

# The version of the format that `save` writes. `load` reads it, and every earlier one.
FORMAT_VERSION = 2
# What is said, after its name, of a file that something else wrote.
_NOT_A_FIT = "is not a pcgam fit. pcgam.load() opens what Fit.save() wrote."
# The bytes that an HDF5 file begins with.
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def save(fitted: Fitted, path: str | os.PathLike[str]) -> None:
    """Write beside the target and then rename, so that a failure leaves an earlier file whole."""
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(
            errno.ENOENT, "There is no such folder to save in", str(target.parent)
        )
    tree = _to_tree(fitted)
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        tree.to_netcdf(draft, engine="h5netcdf")
        with draft.open("rb+") as file:
            append_digest(file)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def _to_tree(fitted: Fitted) -> xr.DataTree:
    """Return all that the file holds."""
    groups = _arviz_groups(fitted)
    groups["pcgam"] = _recipe_group(fitted)
    attrs = {
        "format": "pcgam fit",
        "format_version": FORMAT_VERSION,
        "written_by": f"pcgam {__version__}",
    }
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **groups})


def _arviz_groups(fitted: Fitted) -> dict[str, xr.Dataset]:
    """Return the usual groups, with no labels but numbers and text, which are all that netCDF holds.

    The labels themselves, of any type, are in the recipe.
    """
    tree = to_datatree(fitted, log_likelihood=False, posterior_predictive=False)
    groups = {}
    for name, node in tree.children.items():
        group = node.to_dataset()
        # The rows' labels are the user's index, which may be of any type.
        if "obs" in group.dims:
            group = group.drop_vars("obs")
        groups[name] = group

    as_text = {}
    for dimension, labels in groups["posterior"].coords.items():
        if labels.dtype.kind in "Ob":  # objects or booleans
            as_text[dimension] = labels.astype(str)
    groups["posterior"] = groups["posterior"].assign_coords(as_text)
    return groups


def _recipe_group(fitted: Fitted) -> xr.Dataset:
    """Return the fit as JSON, and the pools of arrays that the JSON points into."""
    writer = Writer()
    recipe = writer.write(_without_arviz_arrays(fitted))
    recipe_bytes = np.frombuffer(json.dumps(recipe).encode(), np.uint8)
    arrays = {"recipe": recipe_bytes, **writer.pools()}
    return xr.Dataset({name: (f"{name}_position", values) for name, values in arrays.items()})


def _without_arviz_arrays(fitted: Fitted) -> Fitted:
    """Put None for the draws and statistics that the other groups hold. Empty draws stay.

    They are then saved only once, and `_fill_from_group` puts them back on loading.
    """
    draws: dict[str, Any] = {}
    for name, values in fitted.draws.items():
        draws[name] = None if values.size else values
    if fitted.fixed.unidentified:  # the posterior group has NaN for them, but predictions need them
        draws["coef"] = fitted.draws["coef"]
    statistics: dict[str, Any] = dict.fromkeys(fitted.statistics)
    return replace(fitted, draws=draws, statistics=statistics)


def load(path: str | os.PathLike[str], context: Mapping[str, Any] | None) -> Fitted:
    """Read a fit, or say what is wrong with the file.

    `context` gives again the user's functions that the formulas call, which a file cannot hold.
    """
    source = Path(path).expanduser()
    with source.open("rb") as file:
        try:
            return _load(source, file, context or {})
        except NotForThisVersion as refusal:
            raise DataError(f"{source} {refusal}") from None
        except Exception as error:  # HDF5 and a malformed recipe can raise nearly anything.
            raise DataError(
                f"{source} is damaged or truncated ({error!s:.150}). Copy it again, or refit."
            ) from error


def _load(source: Path, file: BinaryIO, context: Mapping[str, Any]) -> Fitted:
    """Do the work of `load`, and leave it to explain any error."""
    has_digest = has_sound_digest(file)
    file.seek(0)
    first_bytes = file.read(len(_HDF5_SIGNATURE))
    # A file that ends within the signature passes here, and is reported as truncated.
    if not _HDF5_SIGNATURE.startswith(first_bytes):
        raise NotForThisVersion(_NOT_A_FIT)
    # Only numbers are read. Text lies in HDF5's heap, where damage to a version 1 file would hang.
    with h5py.File(source, "r") as hdf5:
        version = _format_version(hdf5)
        # Version 1 had no digest.
        if version > 1 and not has_digest:
            raise ValueError("it does not end in its digest")
        fitted = _read_recipe(hdf5, version)
        _fill_from_group(fitted.draws, hdf5, "posterior")
        _fill_from_group(fitted.statistics, hdf5, "sample_stats")
    if "diverging" in fitted.statistics:  # netCDF has no booleans
        fitted.statistics["diverging"] = fitted.statistics["diverging"].astype(bool)
    check_consistent(fitted)
    _restore_functions(fitted.inputs.design.context, context)
    if version == 1:
        return version_1.with_confounding(fitted)
    return fitted


def _format_version(hdf5: h5py.File) -> int:
    """Return the file's format version, if it is one that can be read."""
    if "format_version" not in hdf5.attrs or "format" not in hdf5.attrs:
        raise NotForThisVersion(_NOT_A_FIT)
    # Text is never read from the file. False stands for it, and is refused below.
    is_number = hdf5.attrs.get_id("format_version").dtype.kind in "iuf"
    stated = hdf5.attrs["format_version"].item() if is_number else False
    if stated > FORMAT_VERSION:
        raise NotForThisVersion(
            f"was saved by a newer pcgam, in format version {stated}; this one reads up to version "
            f"{FORMAT_VERSION}. Upgrade pcgam."
        )
    if stated not in range(1, FORMAT_VERSION + 1):
        raise ValueError(f"its format version is {stated!r}")
    return int(stated)


def _read_recipe(hdf5: h5py.File, version: int) -> Fitted:
    """Return the fit, with None for each array that another group holds."""
    recipe = json.loads(read_array(hdf5, "pcgam", "recipe").tobytes())
    pools = {}
    for pool in POOLS:
        if pool in hdf5["pcgam"]:
            pools[pool] = read_array(hdf5, "pcgam", pool).astype(pool, copy=False)
    if version == 1:
        recipe = version_1.upgrade(recipe)
    fitted = Reader(pools).read(recipe)
    if not isinstance(fitted, Fitted):
        raise TypeError("its recipe describes no fit")
    return fitted


def _fill_from_group(arrays: dict[str, Any], hdf5: h5py.File, group: str) -> None:
    """Replace each None by the group's array of that name."""
    for name in arrays:
        if arrays[name] is None:
            arrays[name] = read_array(hdf5, group, name)


def _restore_functions(saved: dict[str, Any], given: Mapping[str, Any]) -> None:
    """Put the functions that the user has `given` again into the `saved` context, which has None."""
    for name, value in given.items():
        if name in saved and saved[name] is None:
            saved[name] = value
