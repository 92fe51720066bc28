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

FORMAT_VERSION = 2
_FOREIGN = "is not a pcgam fit. pcgam.load() opens what Fit.save() wrote."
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
    groups = {
        name: node.to_dataset() for name, node in to_datatree(fitted, False, False).children.items()
    }
    # Labels of any type are in the recipe; netCDF holds only numbers and text.
    groups = {
        name: group.drop_vars("obs") if "obs" in group.dims else group
        for name, group in groups.items()
    }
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
    signed = has_sound_digest(file)
    file.seek(0)
    if not _HDF5_SIGNATURE.startswith(file.read(len(_HDF5_SIGNATURE))):
        raise NotForThisVersion(_FOREIGN)
    # Only numbers are read. Text lies in HDF5's heap, where damage to a version 1 file would hang.
    with h5py.File(source, "r") as hdf5:
        version = _version(hdf5)
        if version > 1 and not signed:
            raise ValueError("it does not end in its digest")
        recipe = json.loads(read_array(hdf5, "pcgam", "recipe").tobytes())
        pools = {
            p: read_array(hdf5, "pcgam", p).astype(p, copy=False)
            for p in POOLS
            if p in hdf5["pcgam"]
        }
        fitted = Reader(pools).read(version_1.upgrade(recipe) if version == 1 else recipe)
        if not isinstance(fitted, Fitted):
            raise TypeError("its recipe describes no fit")
        for group, arrays in (("posterior", fitted.draws), ("sample_stats", fitted.statistics)):
            arrays.update({n: read_array(hdf5, group, n) for n in arrays if arrays[n] is None})
    if "diverging" in fitted.statistics:  # netCDF has no booleans
        fitted.statistics["diverging"] = fitted.statistics["diverging"].astype(bool)
    check_consistent(fitted)
    known = fitted.inputs.design.context
    known.update({name: value for name, value in context.items() if known.get(name, 0) is None})
    return version_1.with_confounding(fitted) if version == 1 else fitted


def _version(hdf5: h5py.File) -> int:
    if "format_version" not in hdf5.attrs or "format" not in hdf5.attrs:
        raise NotForThisVersion(_FOREIGN)
    stated = (
        hdf5.attrs.get_id("format_version").dtype.kind in "iuf"
        and hdf5.attrs["format_version"].item()
    )
    if stated > FORMAT_VERSION:
        raise NotForThisVersion(
            f"was saved by a newer pcgam, in format version {stated}; this one reads up to version "
            f"{FORMAT_VERSION}. Upgrade pcgam."
        )
    if stated not in range(1, FORMAT_VERSION + 1):
        raise ValueError(f"its format version is {stated!r}")
    return int(stated)
