"""Write a fit's plain data as JSON and flat arrays, and read it back without running code.

Only the dataclasses listed here can be rebuilt. Their names and fields are the file format: to
change one, raise the format version and add a migration.
"""

import dataclasses
import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pcgam.assembly.inputs import Inputs
from pcgam.assembly.sampling import Fitted
from pcgam.data.columns import Column
from pcgam.data.table import Table
from pcgam.design.design import Design
from pcgam.design.fixed import FixedEffects
from pcgam.design.smooths import Smooth
from pcgam.design.spectrum import Spectrum
from pcgam.errors import DataError
from pcgam.families import FAMILIES
from pcgam.families.base import Observations
from pcgam.formula.variable import Variable
from pcgam.linalg import Array
from pcgam.priors import PRIORS
from pcgam.priors.base import ScaleLaw
from pcgam.priors.choose import SmoothPrior
from pcgam.priors.coefficients import Normal
from pcgam.priors.pc import PCDegreesOfFreedom
from pcgam.storage.index import index_from_parts, index_to_parts
from pcgam.terms import PENALISED_TERMS
from pcgam.terms.bspline import Splines
from pcgam.terms.parametric import Parametric

_CLASSES: dict[str, type] = {
    kind.__name__: kind
    for kind in (
        Fitted, Inputs, Table, Column, Design, Variable, Observations, FixedEffects, Smooth,
        Spectrum, SmoothPrior, ScaleLaw, Normal, PCDegreesOfFreedom, Parametric, Splines,
        *PENALISED_TERMS.values(), *PRIORS.values(), *FAMILIES.values(),
    )
}  # fmt: skip
POOLS = ("float64", "int64", "int32", "bool")


class Writer:
    """Turns values into JSON, and gathers their arrays in one pool for each dtype."""

    def __init__(self) -> None:
        self.pieces: dict[str, list[Array]] = {pool: [] for pool in POOLS}
        self.sizes = dict.fromkeys(POOLS, 0)

    def pools(self) -> dict[str, Array]:
        return {
            pool: np.concatenate(pieces) for pool, pieces in self.pieces.items() if self.sizes[pool]
        }

    def write(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            value = value.item()
        if value is None or isinstance(value, bool | int | str):
            return value
        if isinstance(value, numbers.Real):
            return float(value) if math.isfinite(value) else {"float": str(float(value))}
        if isinstance(value, np.ndarray) and value.dtype.kind in "fiub":
            return self._write_array(value)
        if isinstance(value, pd.Index):
            return {"index": self.write(index_to_parts(value))}
        if isinstance(value, list | tuple | range | np.ndarray):
            return [self.write(item) for item in value]
        if isinstance(value, Mapping):
            return {"dict": {str(key): self.write(item) for key, item in value.items()}}
        if sparse.issparse(value):
            rows = sparse.csr_array(value)
            return {"sparse": self.write([rows.data, rows.indices, rows.indptr, rows.shape])}
        if dataclasses.is_dataclass(value) and type(value) in _CLASSES.values():
            fields = {f.name: self.write(getattr(value, f.name)) for f in dataclasses.fields(value)}
            return {"class": type(value).__name__, "fields": fields}
        if callable(value):
            return None
        raise DataError(
            f"The fit cannot be saved, because its formula uses {value!r:.60}, a "
            f"{type(value).__name__}. Pass numbers, text or lists in context=."
        )

    def _write_array(self, array: Array) -> dict[str, Any]:
        widest = "float64" if array.dtype.kind == "f" else "int64"
        pool = array.dtype.name if array.dtype.name in POOLS else widest
        self.pieces[pool].append(array.astype(pool, copy=False).ravel())
        start, self.sizes[pool] = self.sizes[pool], self.sizes[pool] + array.size
        return {"array": pool, "start": start, "shape": list(array.shape)}


def read(node: Any, pools: Mapping[str, Array]) -> Any:
    """Invert `Writer.write`. Anything malformed raises KeyError, TypeError or ValueError."""
    match node:
        case list():
            return [read(item, pools) for item in node]
        case {"float": str(text)}:
            return float(text)
        case {"array": pool, "start": int(start), "shape": list(shape)} if pool in POOLS:
            return pools.get(pool, np.zeros(0, pool))[start : start + math.prod(shape)].reshape(
                shape
            )
        case {"index": parts}:
            return index_from_parts(read(parts, pools))
        case {"dict": dict(items)}:
            return {key: read(item, pools) for key, item in items.items()}
        case {"sparse": parts}:
            values, columns, starts, shape = read(parts, pools)
            matrix = sparse.csr_array((values, columns, starts), shape=tuple(shape))
            matrix.check_format(full_check=True)
            return matrix
        case {"class": name, "fields": dict(fields)}:
            return _CLASSES[name](**{key: read(item, pools) for key, item in fields.items()})
        case dict():
            raise ValueError(f"unknown entry with keys {list(node)}")
    return node
