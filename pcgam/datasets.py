"""Small tables to try pcgam on, each with its source and licence."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from pcgam.errors import DataError, suggestion

__all__ = ["describe", "load", "names"]


def _folder() -> Path:
    """Find the tables: a wheel carries them inside the package, and a checkout at its top level."""
    package = Path(__file__).parent
    in_wheel = package / "_datasets"
    if in_wheel.is_dir():
        return in_wheel
    return package.parent / "datasets"


def _catalogue() -> dict[str, Any]:
    return json.loads((_folder() / "catalogue.json").read_text(encoding="utf-8"))


def _entry(name: str) -> dict[str, Any]:
    """Return what the catalogue says of a table, or refuse a name that it lacks."""
    if name not in names():
        raise DataError(f"There is no data set {name!r}. {suggestion(str(name), names())}")
    return _catalogue()[name]


def names() -> list[str]:
    """Return the names of the bundled tables.

    Examples
    --------
    >>> "coal" in pcgam.datasets.names()
    True
    """
    return list(_catalogue())


def describe(name: str) -> str:
    """Return what a bundled table holds, where it comes from, and its licence.

    Examples
    --------
    >>> text = pcgam.datasets.describe("coal")
    """
    entry = _entry(name)
    lines = [entry["description"]]
    for column, meaning in entry["columns"].items():
        lines.append(f"  {column}: {meaning}")
    lines.append(f"Source: {entry['source']}")
    lines.append(f"Licence: {entry['licence']}")
    return "\n".join(lines)


def load(name: str) -> pd.DataFrame:
    """Read a bundled table.

    Parameters
    ----------
    name : str
        One of `names`. ``"river"`` and ``"creek"`` are simulated, and the others are real.

    Returns
    -------
    DataFrame
        With its ``description``, ``source`` and ``licence`` in ``attrs``.

    Examples
    --------
    >>> coal = pcgam.datasets.load("coal")
    """
    entry = _entry(name)
    frame = pd.read_csv(_folder() / f"{name}.csv", parse_dates=entry.get("dates"))
    for column, levels in entry.get("levels", {}).items():
        frame[column] = pd.Categorical(frame[column], levels)
    frame.attrs = {key: entry[key] for key in ("description", "source", "licence")}
    return frame
