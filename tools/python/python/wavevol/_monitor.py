"""One symbol's monitor, fed by hand."""

from datetime import timedelta
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from wavevol import _core
from wavevol._frames import Event, parse
from wavevol._options import flags


def _nanos(time: Any) -> NDArray[np.int64]:
    stamps = time if isinstance(time, pd.Series | pd.Index) else np.asarray(time)
    if stamps.dtype.kind == "f":
        raise TypeError("times must be datetimes, ISO text, or whole nanoseconds since 1970")
    if stamps.dtype.kind in "iu":
        return np.asarray(stamps, dtype=np.int64)
    index = pd.DatetimeIndex(
        pd.to_datetime(stamps if stamps.ndim else [time], utc=True, format="ISO8601")
    )
    return index.tz_convert(None).as_unit("ns").to_numpy().view(np.int64)


class Monitor:
    """Turns one symbol's ticks or bars into events.

    Each method takes single values or arrays, and returns the events that they cause. A time is
    a datetime or ISO text, UTC unless it says otherwise, or whole nanoseconds since 1970.
    """

    def __init__(self, symbol: str, **options: object) -> None:
        self._core = _core.Monitor(symbol, flags(options))

    @property
    def rejected(self) -> dict[str, int]:
        """How many ticks and bars were unusable, by cause."""
        return self._core.rejected

    def push_trades(self, time: Any, price: ArrayLike, size: ArrayLike = 0.0) -> list[Event]:
        return self._push("trades", time, [price, size])

    def push_quotes(self, time: Any, bid: ArrayLike, ask: ArrayLike) -> list[Event]:
        return self._push("quotes", time, [bid, ask])

    def push_bars(
        self,
        time: Any,
        open: ArrayLike,
        high: ArrayLike,
        low: ArrayLike,
        close: ArrayLike,
        volume: ArrayLike = 0.0,
        *,
        length: timedelta | None = None,
    ) -> list[Event]:
        """`time` is each bar's start. Without `length`, they are as long as the monitor's."""
        nanos = None if length is None else pd.Timedelta(length).value
        return self._push("bars", time, [open, high, low, close, volume], nanos)

    def advance(self, time: Any) -> list[Event]:
        """Closes the bars that have ended by `time`, without a tick."""
        return list(parse(self._core.advance(_nanos(time).item())))

    def finish(self) -> list[Event]:
        """Settles undecided jumps and closes the last bar. Nothing can be pushed afterwards."""
        return list(parse(self._core.finish()))

    def _push(
        self,
        kind: Literal["trades", "quotes", "bars"],
        time: Any,
        columns: list[ArrayLike],
        bar_nanos: int | None = None,
    ) -> list[Event]:
        times = np.atleast_1d(_nanos(time))
        values = (
            np.broadcast_to(np.asarray(column, dtype=np.float64), times.shape) for column in columns
        )
        return list(
            parse(
                self._core.push(
                    kind, times.tobytes(), [each.tobytes() for each in values], bar_nanos
                )
            )
        )
