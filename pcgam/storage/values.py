"""Write a fit's plain data as JSON and flat arrays, and read it back without running code."""

import functools
import math
import numbers
import types
import typing
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pcgam import limits
from pcgam.errors import DataError
from pcgam.linalg import Array
from pcgam.storage.index import index_from_parts, index_to_parts
from pcgam.storage.schema import WRITTEN_AS_NULL, record_of, tag_of

# The dtypes that arrays are saved in. All arrays of one dtype lie end to end, in its pool.
POOLS = ("float64", "int64", "int32", "bool")


class Writer:
    """Turns values into JSON, and gathers their arrays in one pool for each dtype."""

    def __init__(self) -> None:
        self.pieces: dict[str, list[Array]] = {pool: [] for pool in POOLS}
        self.sizes = dict.fromkeys(POOLS, 0)

    def pools(self) -> dict[str, Array]:
        """Return each pool that holds anything, as one flat array."""
        return {
            pool: np.concatenate(pieces) for pool, pieces in self.pieces.items() if self.sizes[pool]
        }

    def write(self, value: Any) -> Any:
        """Return a value as JSON can hold it. A function cannot be saved, and gives None."""
        if isinstance(value, np.generic):
            value = value.item()
        if value is None or isinstance(value, bool | int | str):
            return value
        if isinstance(value, numbers.Real):
            if math.isfinite(value):
                return float(value)
            return {"float": str(float(value))}  # JSON has no infinity or NaN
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
        tag = tag_of(value)
        if tag:
            return {"record": tag, "fields": self._write_fields(tag, value)}
        if callable(value):
            return None
        raise DataError(
            f"The fit cannot be saved, because its formula uses {value!r:.60}, a "
            f"{type(value).__name__}. Pass numbers, text or lists in context=."
        )

    def _write_fields(self, tag: str, record: Any) -> dict[str, Any]:
        """Return a record's fields as JSON, each under the key that the schema gives it."""
        fields: dict[str, Any] = {}
        for name, key in record_of(tag).keys.items():
            value = getattr(record, name)
            if _is_written_as_null(tag, name, value):
                fields[key] = None
            else:
                fields[key] = self.write(value)
        return fields

    def _write_array(self, array: Array) -> dict[str, Any]:
        """Add an array to its pool, and return where it lies."""
        pool = _pool_for(array.dtype)
        start = self.sizes[pool]
        self.pieces[pool].append(array.astype(pool, copy=False).ravel())
        self.sizes[pool] += array.size
        return {"array": pool, "start": start, "shape": list(array.shape)}


def _is_written_as_null(tag: str, name: str, value: Any) -> bool:
    """Tell whether a record's field holds the plain default that the file has as null."""
    if (tag, name) not in WRITTEN_AS_NULL:
        return False
    default = WRITTEN_AS_NULL[tag, name]
    return type(value) is type(default)


def _pool_for(dtype: np.dtype) -> str:
    """Return a dtype's own pool, or else the widest of its kind."""
    if dtype.name in POOLS:
        return dtype.name
    return "float64" if dtype.kind == "f" else "int64"


class Reader:
    """Inverts `Writer`. Arrays are views of the pools, so that no size in the JSON allocates memory.

    Anything malformed raises one of Python's own errors.
    """

    def __init__(self, pools: Mapping[str, Array]) -> None:
        self.pools = pools
        self.n_values = sum(len(values) for values in pools.values())

    def read(self, node: Any) -> Any:
        """Return the value that a piece of `Writer`'s JSON stands for."""
        match node:
            case list():
                return [self.read(item) for item in node]
            case {"float": "inf" | "-inf" | "nan" as text}:
                return float(text)
            case {"array": pool, "start": int(start), "shape": list(shape)} if pool in POOLS:
                return self._read_array(pool, start, shape)
            case {"index": parts}:
                return index_from_parts(self.read(parts), longest=self.n_values)
            case {"dict": dict(items)}:
                return {key: self.read(item) for key, item in items.items()}
            case {"sparse": parts}:
                values, columns, starts, shape = self.read(parts)
                matrix = sparse.csr_array((values, columns, starts), shape=tuple(shape))
                matrix.check_format(full_check=True)
                return matrix
            case {"record": str(tag), "fields": dict(fields)}:
                return self._read_record(tag, fields)
            case dict():
                raise ValueError(f"unknown entry with keys {list(node)}")
        return node

    def _read_array(self, pool: str, start: int, shape: list[int]) -> Array:
        """Return a view of a pool from `start` on. A pool that would be empty is not in the file."""
        if start < 0 or not self._is_possible_shape(shape):
            raise ValueError(f"an array has the shape {shape}")
        values = self.pools.get(pool, np.zeros(0, pool))
        stop = start + math.prod(shape)
        return values[start:stop].reshape(shape)

    def _is_possible_shape(self, shape: list[int]) -> bool:
        """Tell whether no axis is negative, or longer than all the pools together could fill."""
        # The draws of what a model lacks, such as the edf of no smooths, take no room in a pool.
        is_empty_draws = len(shape) == 3 and shape[-1] == 0
        largest = limits.DRAWN_NUMBERS if is_empty_draws else self.n_values
        return all(0 <= size <= largest for size in shape)

    def _read_record(self, tag: str, fields: dict[str, Any]) -> Any:
        """Build a record, if each of its fields has the type that its class declares."""
        record = record_of(tag)
        name_of_key = {key: name for name, key in record.keys.items()}
        values = {name_of_key[key]: self.read(item) for key, item in fields.items()}
        for name, value in values.items():
            if value is None and (tag, name) in WRITTEN_AS_NULL:
                values[name] = WRITTEN_AS_NULL[tag, name]
                continue
            hint = _field_types(record.kind).get(name, Any)
            if not _has_type(value, hint):
                raise TypeError(f"the {record.keys[name]} of a {tag} is {value!r:.40}")
        return record.kind(**values)


@functools.cache
def _field_types(kind: type) -> dict[str, Any]:
    """Return the annotation of each of a class's fields. With none, its fields go unchecked."""
    try:
        return typing.get_type_hints(kind)
    except NameError:  # a user's class, whose annotations name something out of reach
        return {}


def _has_type(value: Any, hint: Any) -> bool:
    """Check a value against a field's annotation, as far as that is a class, a union or a container."""
    origin = typing.get_origin(hint)
    arguments = typing.get_args(hint)
    if origin in (types.UnionType, typing.Union):
        return any(_has_type(value, option) for option in arguments)
    if origin is list:
        return isinstance(value, list) and all(_has_type(item, arguments[0]) for item in value)
    if origin is dict:
        if not isinstance(value, dict):
            return False
        # Draws are None in the JSON, as the file's own groups hold them.
        return all(item is None or _has_type(item, arguments[1]) for item in value.values())
    if hint is float:
        return isinstance(value, int | float)
    kind = hint if origin is None else origin
    # A tuple comes back as a list, and only a class can be checked.
    if kind in (Any, tuple) or not isinstance(kind, type):
        return True
    return isinstance(value, kind)
