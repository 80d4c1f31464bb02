"""Results as frames. Polars is imported only for those who use it."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

Event = dict[str, Any]
# The values, which rows have one, and the texts that the values index.
Column = tuple[Any, NDArray[np.bool_], list[str] | None]
Columns = list[tuple[str, Column]]

# What this release of pandas makes of text, and of times that are read from it.
_HAS_TEXT_TYPE = pd.Series([""]).dtype != object
_TIME_UNIT = pd.to_datetime(["2026-01-05T00:00:00.000001Z"]).unit


def _for_pandas(name: str, column: Column) -> Any:
    """With the type that pandas would give the same values in a list."""
    values, is_present, texts = column
    if texts is not None and _HAS_TEXT_TYPE:
        return pd.Series(texts).array.take(values, allow_fill=True)
    if texts is not None:
        return np.array([*texts, None], dtype=object)[values]
    if isinstance(values, list):
        return (
            pd.array(values, "Int64") if name.endswith("_ns") else pd.Series(values, dtype=object)
        )
    if is_present.all():
        return values
    if name.endswith("_ns"):
        return pd.arrays.IntegerArray(values, ~is_present)
    return np.where(is_present, values, None if values.dtype == bool else np.nan)


def _for_polars(column: Column) -> Any:
    values, is_present, texts = column
    if isinstance(values, list):
        return values
    array = pa.array(values, mask=~is_present)
    return array if texts is None else pa.array(texts).take(array)


def _frame(columns: Columns, polars: bool) -> Any:
    if polars:
        import polars as pl

        return pl.DataFrame(
            [pl.Series(name, _for_polars(own), strict=False) for name, own in columns]
        )
    return pd.DataFrame({name: _for_pandas(name, own) for name, own in columns}, copy=False)


def _with_time(frame: Any, nanos: str, unit: Any, polars: bool) -> Any:
    if nanos not in frame.columns:
        return frame
    if polars:
        import polars as pl

        times = pl.col(nanos).cast(pl.Datetime("ns", "UTC"))
        return frame.with_columns(time=times.dt.cast_time_unit(unit))
    index = pd.DatetimeIndex(frame[nanos].to_numpy(np.int64).view("M8[ns]"), tz="UTC")
    frame["time"] = index.as_unit(unit)
    return frame


def of_columns(columns: Columns, polars: bool) -> Any:
    """Any column `time` has nanoseconds, of which whole microseconds."""
    return _with_time(_frame(columns, polars), "time", "us" if polars else _TIME_UNIT, polars)


def of_events(columns: Columns, polars: bool) -> Any:
    return _with_time(_frame(columns, polars), "time_ns", "ns", polars)


def of_rows(rows: Iterable[Event], polars: bool) -> Any:
    columns: dict[str, list[Any]] = {}
    for count, row in enumerate(rows):
        for name in [name for name in row if name not in columns]:
            columns[name] = [None] * count
        for name, values in columns.items():
            values.append(row.get(name))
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


def flattened(event: Event) -> Event:
    """Spreads each nested map over keys such as `params_d`."""
    flat: Event = {}
    for key, value in event.items():
        if isinstance(value, dict):
            flat.update({f"{key}_{name}": item for name, item in value.items()})
        elif key not in ("horizons", "terms", "by_symbol"):
            flat[key] = value
    return flat


def to_frame(events: Iterable[Event], *, polars: bool = False) -> Any:
    """A row for each event; for a forecast, outlook or portfolio, each horizon and term."""
    rows = (
        flattened(event) | flattened(part)
        for event in events
        for part in [*event.get("horizons", ()), *event.get("terms", ())] or [{}]
    )
    return _with_time(of_rows(rows, polars), "time_ns", "ns", polars)
