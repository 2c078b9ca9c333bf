"""Files, arrays and data frames, as the named bytes that the native reader takes."""

from __future__ import annotations

import csv
import io
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Protocol

from ._errors import InputError

File = tuple[str, bytes]


class Frame(Protocol):
    """A data frame, such as pandas's or Polars's."""

    @property
    def columns(self) -> Iterable[Any]: ...

    def __getitem__(self, name: Any, /) -> Any: ...


Series = str | os.PathLike[str] | Mapping[str, Iterable[Any]] | Frame
Table = str | os.PathLike[str] | tuple[Iterable[Any], ...]


def file(path: str | os.PathLike[str]) -> File:
    return os.fsencode(path).decode(errors="replace"), Path(path).read_bytes()


def _cell(value: object) -> str:
    """None, NaN and pandas's NA are empty cells."""
    text = str(value)
    return "" if value is None or text in ("nan", "<NA>") else text


def _csv(name: str, columns: list[tuple[str, Iterable[Any]]]) -> File:
    cells = [[heading, *map(_cell, values)] for heading, values in columns]
    for column in cells:
        if len(column) != len(cells[0]):
            lengths = f"`{column[0]}` has {len(column) - 1} values, and `{cells[0][0]}` has {len(cells[0]) - 1}"
            raise InputError(f"error: in {name}, {lengths}")
    text = io.StringIO()
    csv.writer(text).writerows(zip(*cells, strict=True))
    return name, text.getvalue().encode()


def series(data: Series) -> File:
    """The times are the column `time`, or else a data frame's index."""
    if isinstance(data, str | os.PathLike):
        return file(data)
    columns = {str(name): data[name] for name in (data if isinstance(data, Mapping) else data.columns)}
    times = columns.pop("time") if "time" in columns else getattr(data, "index", None)
    if times is None:
        raise InputError("error: the series has no column `time`")
    return _csv("series", [("time", times), *columns.items()])


def table(name: str, data: Table) -> File:
    """A file; (arguments, values); or (first arguments, second arguments, a row of values for each first one)."""
    if isinstance(data, str | os.PathLike):
        return file(data)
    title, arrays = f"the table {name}", [list(array) for array in data]
    if len(arrays) == 2:
        return _csv(title, [("argument", arrays[0]), ("value", arrays[1])])
    if len(arrays) != 3 or len(arrays[2]) != len(arrays[0]) or any(len(row) != len(arrays[1]) for row in arrays[2]):
        raise InputError(f"error: {title} has to be (x, values), or (x, y, values) with values[i][j] at x[i] and y[j]")
    first, second, rows = arrays
    points = [("x", [x for x in first for _ in second]), ("y", second * len(first))]
    return _csv(title, [*points, ("value", [value for row in rows for value in row])])
