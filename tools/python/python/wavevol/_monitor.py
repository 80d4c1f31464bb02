"""One symbol's monitor, fed by hand."""

from collections import Counter
from datetime import timedelta
from typing import Any

from numpy.typing import ArrayLike

from wavevol import _core
from wavevol._frames import Event
from wavevol._options import parsed
from wavevol._sources import nanos, rows


class Monitor:
    """Turns one symbol's ticks or bars into events.

    Each method takes single values or arrays, and returns the events that they cause. A time is
    a datetime or ISO text, UTC unless it says otherwise, or whole nanoseconds since 1970.

    It can be pickled with all that it has learned, and later releases can read that.
    """

    def __init__(self, symbol: str, **options: object) -> None:
        self._core = _core.Monitor(symbol, parsed(options))
        self._rejected_earlier: dict[str, int] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {"state": self._core.save(), "events": self._core.kinds, "rejected": self.rejected}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        self._core = _core.Monitor.restore(saved["state"], saved["events"])
        self._rejected_earlier = saved["rejected"]

    @property
    def rejected(self) -> dict[str, int]:
        """How many ticks and bars were unusable, by cause."""
        return dict(Counter(self._rejected_earlier) + Counter(self._core.rejected))

    def push_trades(self, time: Any, price: ArrayLike, size: ArrayLike = 0.0) -> list[Event]:
        return self._core.push(rows("trades", time, [price, size]))

    def push_quotes(self, time: Any, bid: ArrayLike, ask: ArrayLike) -> list[Event]:
        return self._core.push(rows("quotes", time, [bid, ask]))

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
        return self._core.push(rows("bars", time, [open, high, low, close, volume], length))

    def advance(self, time: Any) -> list[Event]:
        """Closes the bars that have ended by `time`, without a tick."""
        return self._core.advance(nanos(time).item())

    def finish(self) -> list[Event]:
        """Settles undecided jumps and closes the last bar. Nothing can be pushed afterwards."""
        return self._core.finish()
