"""Frames in and out. Polars is imported only for those who use it."""

import io
import json
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

Event = dict[str, Any]

# Before 3.1, pandas' own parser can be wrong in the last digit.
_IS_EARLY = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EXACT: dict[str, Any] = {"float_precision": "round_trip"} if _IS_EARLY else {}


def is_polars(source: object) -> bool:
    return type(source).__module__.partition(".")[0] == "polars"


def parse(lines: bytes) -> Iterator[Event]:
    return map(json.loads, io.BytesIO(lines))


def _stamps(column: "pd.Series[Any]") -> Any:
    """ISO text, many times faster than pandas writes it."""
    if column.dt.tz is not None:
        return np.datetime_as_string(column.dt.tz_convert(None).to_numpy(), timezone="UTC")
    are_dates = (column == column.dt.normalize()).all()
    return np.datetime_as_string(column.to_numpy(), unit="D" if are_dates else None)


def as_file(source: Any, folder: str) -> str:
    """The path of the source. A frame or an array of returns is first written to `folder`."""
    if isinstance(source, str | os.PathLike):
        return os.path.abspath(source)
    path = Path(folder, "frame.csv")
    if is_polars(source):
        (source if hasattr(source, "columns") else source.to_frame("return")).write_csv(path)
        return str(path)
    if not isinstance(source, pd.DataFrame):
        source = pd.Series(source, dtype=float).to_frame("return")
    if isinstance(source.index, pd.DatetimeIndex):
        source = source.rename_axis("time").reset_index(drop="time" in source.columns)
    times = source.select_dtypes(["datetime", "datetimetz"]).items()
    source.assign(**{str(name): _stamps(column) for name, column in times}).to_csv(
        path, index=False, na_rep="NaN"
    )
    return str(path)


def frame_of(columns: dict[str, list[Any]], polars: bool) -> Any:
    if polars:
        import polars as pl

        return pl.DataFrame(columns, strict=False)
    # A column of nanoseconds with holes in it would otherwise become floats, and lose digits.
    return pd.DataFrame(
        {
            name: pd.array(values, "Int64") if name.endswith("_ns") and None in values else values
            for name, values in columns.items()
        }
    )


def read_table(text: bytes, polars: bool) -> Any:
    """CSV that the command wrote."""
    if polars:
        import polars as pl

        return pl.read_csv(
            text,
            try_parse_dates=True,
            infer_schema_length=None,
            schema_overrides={"symbol": pl.String},
        )
    frame = pd.read_csv(io.BytesIO(text), converters={"symbol": str}, **_EXACT)
    return (
        frame.assign(time=pd.to_datetime(frame["time"], format="ISO8601"))
        if "time" in frame
        else frame
    )


def flattened(event: Event) -> Event:
    """Spreads each nested map over keys such as `params_d`."""
    flat: Event = {}
    for key, value in event.items():
        if isinstance(value, dict):
            flat.update({f"{key}_{name}": item for name, item in value.items()})
        elif key not in ("horizons", "terms", "by_symbol"):
            flat[key] = value
    return flat


def columns_of(rows: Iterable[Event]) -> dict[str, list[Any]]:
    columns: dict[str, list[Any]] = {}
    for count, row in enumerate(rows):
        for name in [name for name in row if name not in columns]:
            columns[name] = [None] * count
        for name, values in columns.items():
            values.append(row.get(name))
    return columns


def to_frame(events: Iterable[Event], *, polars: bool = False) -> Any:
    """A row for each event; for a forecast, outlook or portfolio, each horizon and term."""
    rows = (
        flattened(event) | flattened(part)
        for event in events
        for part in [*event.get("horizons", ()), *event.get("terms", ())] or [{}]
    )
    frame = frame_of(columns_of(rows), polars)
    if len(frame) == 0:
        return frame
    if polars:
        import polars as pl

        return frame.with_columns(time=pl.col("time_ns").cast(pl.Datetime("ns", "UTC")))
    return frame.assign(time=pd.to_datetime(frame["time_ns"], unit="ns", utc=True))
