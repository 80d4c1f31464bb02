"""Paths, frames and arrays, in the forms that the native half reads in place."""

import os
from datetime import timedelta
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import ArrayLike, NDArray

from wavevol._core import InputError


def is_polars(source: object) -> bool:
    return type(source).__module__.partition(".")[0] == "polars"


def _array(column: Any) -> Any:
    # Arrow would search these for missing values. The reader takes NaN for one, and NaT is rare.
    if column.dtype == np.float64:
        return pa.array(column.to_numpy())
    if isinstance(times := column.array, pd.arrays.DatetimeArray):
        counts = np.asarray(times.view("i8"))
        if counts.min(initial=0) > pd.NaT.value:
            return pa.array(counts).view(pa.timestamp(times.unit, "UTC" if times.tz else None))
    try:
        return pa.array(column, from_pandas=True)
    except (pa.ArrowInvalid, pa.ArrowTypeError):
        # Numbers among text, say. The reader then judges each row.
        return pa.array(column.astype(str))


def _table(frame: pd.DataFrame) -> Any:
    columns = list(frame.items())
    names = [str(name) for name, _ in columns]
    arrays = [_array(column) for _, column in columns]
    if isinstance(frame.index, pd.DatetimeIndex) and "time" not in names:
        names, arrays = ["time", *names], [_array(frame.index), *arrays]
    return pa.Table.from_arrays(arrays, names)


def _is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def data_of(source: Any) -> Any:
    """A list of paths, an Arrow table, or an array of returns."""
    if _is_path(source):
        return [os.path.abspath(source)]
    if isinstance(source, list | tuple) and source and _is_path(source[0]):
        return [os.path.abspath(path) for path in source]
    if isinstance(source, pd.DataFrame):
        return _table(source)
    if isinstance(source, pd.Series) and isinstance(source.index, pd.DatetimeIndex):
        return _table(source.to_frame("return"))
    if hasattr(source, "__arrow_c_stream__") and hasattr(source, "schema"):
        return source
    try:
        returns = np.asarray(source, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"expected paths, a frame or an array of returns: {error}") from error
    if returns.ndim != 1:
        raise InputError("an array of returns must have one dimension")
    return returns


def nanos(time: Any) -> NDArray[np.int64]:
    stamps = time if isinstance(time, pd.Series | pd.Index) else np.asarray(time)
    if stamps.dtype.kind == "f":
        raise TypeError("times must be datetimes, ISO text, or whole nanoseconds since 1970")
    if stamps.dtype.kind in "iu":
        return np.asarray(stamps, dtype=np.int64)
    index = pd.DatetimeIndex(
        pd.to_datetime(stamps if stamps.ndim else [time], utc=True, format="ISO8601")
    )
    return index.tz_convert(None).as_unit("ns").to_numpy().view(np.int64)


class Rows(NamedTuple):
    kind: Literal["trades", "quotes", "bars"]
    times: NDArray[np.int64]
    columns: list[NDArray[np.float64]]
    bar_nanos: int | None


def rows(
    kind: Literal["trades", "quotes", "bars"],
    time: Any,
    columns: list[ArrayLike],
    length: timedelta | None = None,
) -> Rows:
    """A single value stands for a whole column."""
    times = np.atleast_1d(nanos(time))
    values = [np.broadcast_to(np.asarray(own, dtype=np.float64), times.shape) for own in columns]
    return Rows(kind, times, values, None if length is None else pd.Timedelta(length).value)
