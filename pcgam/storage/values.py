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
        if tag := tag_of(value):
            return {"record": tag, "fields": self._write_fields(tag, value)}
        if callable(value):
            return None
        raise DataError(
            f"The fit cannot be saved, because its formula uses {value!r:.60}, a "
            f"{type(value).__name__}. Pass numbers, text or lists in context=."
        )

    def _write_fields(self, tag: str, record: Any) -> dict[str, Any]:
        fields = {}
        for name, key in record_of(tag).keys.items():
            value = getattr(record, name)
            is_null = (tag, name) in WRITTEN_AS_NULL and type(value) is type(
                WRITTEN_AS_NULL[tag, name]
            )
            fields[key] = None if is_null else self.write(value)
        return fields

    def _write_array(self, array: Array) -> dict[str, Any]:
        widest = "float64" if array.dtype.kind == "f" else "int64"
        pool = array.dtype.name if array.dtype.name in POOLS else widest
        self.pieces[pool].append(array.astype(pool, copy=False).ravel())
        start, self.sizes[pool] = self.sizes[pool], self.sizes[pool] + array.size
        return {"array": pool, "start": start, "shape": list(array.shape)}


class Reader:
    """Inverts `Writer`. Arrays are views of the pools, so that no size in the JSON allocates memory.

    Anything malformed raises one of Python's own errors.
    """

    def __init__(self, pools: Mapping[str, Array]) -> None:
        self.pools, self.n_values = pools, sum(map(len, pools.values()))

    def read(self, node: Any) -> Any:
        match node:
            case list():
                return [self.read(item) for item in node]
            case {"float": "inf" | "-inf" | "nan" as text}:
                return float(text)
            case {"array": pool, "start": int(start), "shape": list(shape)} if pool in POOLS:
                if start < 0 or not self._is_possible(shape):
                    raise ValueError(f"an array has the shape {shape}")
                values = self.pools.get(pool, np.zeros(0, pool))
                return values[start : start + math.prod(shape)].reshape(shape)
            case {"index": parts}:
                return index_from_parts(self.read(parts), self.n_values)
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

    def _is_possible(self, shape: list[int]) -> bool:
        # The draws of what a model lacks, such as the edf of no smooths, take no room in a pool.
        is_empty_draws = len(shape) == 3 and shape[-1] == 0
        largest = limits.DRAWN_NUMBERS if is_empty_draws else self.n_values
        return all(0 <= size <= largest for size in shape)

    def _read_record(self, tag: str, fields: dict[str, Any]) -> Any:
        kind, keys = record_of(tag)
        names = {key: name for name, key in keys.items()}
        values = {names[key]: self.read(item) for key, item in fields.items()}
        for name, value in values.items():
            if value is None and (tag, name) in WRITTEN_AS_NULL:
                values[name] = WRITTEN_AS_NULL[tag, name]
            elif not _is_a(value, _field_types(kind).get(name, Any)):
                raise TypeError(f"the {keys[name]} of a {tag} is {value!r:.40}")
        return kind(**values)


@functools.cache
def _field_types(kind: type) -> dict[str, Any]:
    try:
        return typing.get_type_hints(kind)
    except NameError:  # a user's class, whose annotations name something out of reach
        return {}


def _is_a(value: Any, hint: Any) -> bool:
    """Check a value against a field's annotation, as far as that is a class, a union or a container."""
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin in (types.UnionType, typing.Union):
        return any(_is_a(value, each) for each in arguments)
    if origin is list:
        return isinstance(value, list) and all(_is_a(item, arguments[0]) for item in value)
    if origin is dict:
        # Draws are None in the JSON, as the file's own groups hold them.
        return isinstance(value, dict) and all(
            v is None or _is_a(v, arguments[1]) for v in value.values()
        )
    if hint is float:
        return isinstance(value, int | float)
    kind = origin or hint
    return kind in (Any, tuple) or not isinstance(kind, type) or isinstance(value, kind)
