"""Take a pandas index of any kind apart into plain values, and put it together again."""

import datetime
import numbers
from typing import Any

import numpy as np
import pandas as pd

from pcgam.data.columns import zone_name


def index_to_parts(index: pd.Index) -> dict[str, Any]:
    """Describe an index. Labels of a type that is not known here are kept as text."""
    parts: dict[str, Any] = {"name": _to_plain(index.name)}
    if isinstance(index, pd.MultiIndex):
        return {"levels": [index.get_level_values(level) for level in range(index.nlevels)]}
    if isinstance(index, pd.RangeIndex):
        return parts | {"range": [index.start, index.stop, index.step]}
    if isinstance(index, pd.PeriodIndex):
        return parts | {"ordinals": index.asi8, "frequency": index.freqstr}
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        zone = zone_name(getattr(index, "tz", None))
        if zone:
            index = index.tz_convert(None)  # UTC, without a zone
        # Times are kept as whole numbers of ticks, whose unit the dtype's name gives.
        ticks = index.to_numpy()
        return parts | {"ticks": ticks.view(np.int64), "dtype": ticks.dtype.name, "zone": zone}
    if isinstance(index.dtype, np.dtype) and index.dtype.kind in "fib":
        return parts | {"numbers": index.to_numpy()}
    return parts | {"labels": [_to_plain(label) for label in index]}


def index_from_parts(parts: dict[str, Any], longest: int) -> pd.Index:
    """Invert `index_to_parts`, unless the index claims more than `longest` labels.

    Only a range is checked, as it is the one kind whose length takes no room in the file.
    """
    if "levels" in parts:
        return pd.MultiIndex.from_arrays(parts["levels"])
    if "range" in parts:
        index = pd.RangeIndex(*parts["range"])  # start, stop and step
        if len(index) > longest:
            raise ValueError(f"its index has {len(index):,} rows")
    elif "ordinals" in parts:
        index = pd.PeriodIndex.from_ordinals(parts["ordinals"], freq=parts["frequency"])
    elif "ticks" in parts:
        index = pd.Index(parts["ticks"].view(parts["dtype"]))
        if parts["zone"]:
            index = index.tz_localize("UTC").tz_convert(parts["zone"])
    elif "numbers" in parts:
        index = pd.Index(parts["numbers"])
    else:
        labels = [_from_plain(label) for label in parts["labels"]]
        # Labels that are tuples must stay labels, and not become a MultiIndex.
        index = pd.Index(labels, tupleize_cols=False)
    return index.rename(_from_plain(parts["name"]))


def _to_plain(label: Any) -> Any:
    """Return a label as lists, dicts, numbers and text."""
    if isinstance(label, tuple):
        return [_to_plain(item) for item in label]
    if isinstance(label, datetime.datetime):
        return {"time": label.isoformat()}
    if isinstance(label, datetime.date):
        return {"date": label.isoformat()}
    if label is None or isinstance(label, str | numbers.Real):
        return label
    return str(label)


def _from_plain(label: Any) -> Any:
    """Invert `_to_plain`."""
    match label:
        case list():
            return tuple(_from_plain(item) for item in label)
        case {"time": text}:
            return pd.Timestamp(text)
        case {"date": text}:
            return datetime.date.fromisoformat(text)
    return label
