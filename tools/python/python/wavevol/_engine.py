"""Many symbols and their portfolios, with state that lasts from call to call."""

import os
from collections import Counter
from collections.abc import Generator
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from wavevol import _core
from wavevol._frames import Event, of_events
from wavevol._options import parsed
from wavevol._sources import Rows, data_of, is_polars, nanos, rows

# A checkpoint has the monitors' settings, but not these.
_READING = (
    "symbol", "tz", "date", "date_order", "encoding", "layout", "columns", "stamp", "strict",
)  # fmt: skip


class Engine:
    """The whole monitor. Its input must be in the order of time, from one call to the next.

    It takes the options of `replay` that concern monitors, portfolios and input. The `push_`
    methods are those of `Monitor`, with a symbol, or one for each row. It can be pickled.
    """

    def __init__(self, **options: object) -> None:
        self._core = _core.Engine(parsed(options))
        self._reading = {name: options[name] for name in _READING if name in options}
        self._rejected_earlier: dict[str, int] = {}

    @classmethod
    def load(cls, path: str | os.PathLike[str], **options: object) -> "Engine":
        """Goes on from a saved file, or from a folder of `--state`.

        It keeps the saved settings and portfolios. The options are `events` and those of the
        input; `reconfigure` changes the rest.
        """
        if others := sorted(options.keys() - {"events", *_READING}):
            raise _core.OptionError(f"{others[0]} is in the saved state; use reconfigure")
        file = Path(path, "checkpoint") if Path(path).is_dir() else Path(path)
        engine = cls.__new__(cls)
        engine.__setstate__({"state": file.read_bytes(), "options": options, "rejected": {}})
        return engine

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes all that was learned. An earlier file stays whole until the new one is."""
        state = self._core.save()
        if state is None:
            raise _core.StateError("this engine has finished")
        partial = Path(f"{os.fspath(path)}.partial")
        with partial.open("wb") as file:
            file.write(state)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)

    def __getstate__(self) -> dict[str, Any]:
        options = self._reading | {"events": self._core.kinds}
        return {"state": self._core.save(), "options": options, "rejected": self.rejected}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        options = saved["options"]
        self._core = _core.Engine.restore(saved["state"], parsed(options))
        self._reading = {name: options[name] for name in _READING if name in options}
        self._rejected_earlier = saved["rejected"]

    def reconfigure(self, **options: object) -> None:
        """Replaces all the options, and keeps what is still valid under the new ones."""
        self._core.reconfigure(parsed(options))
        self._reading = {name: options[name] for name in _READING if name in options}

    @property
    def symbols(self) -> list[str]:
        return self._core.symbols

    @property
    def rejected(self) -> dict[str, int]:
        """How many rows were unusable, by cause."""
        return dict(Counter(self._rejected_earlier) + Counter(self._core.rejected))

    def warm_up(self, source: Any) -> None:
        """Learns from earlier files or a frame, which cause no events."""
        self._core.warm_up(data_of(source))

    def replay(self, source: Any) -> Any:
        """Takes files or a frame, and returns their events as a frame. The last bars stay open."""
        return of_events(self._core.replay(data_of(source)), is_polars(source))

    def push_trades(
        self, symbol: Any, time: Any, price: ArrayLike, size: ArrayLike = 0.0
    ) -> list[Event]:
        return self._push(symbol, rows("trades", time, [price, size]))

    def push_quotes(self, symbol: Any, time: Any, bid: ArrayLike, ask: ArrayLike) -> list[Event]:
        return self._push(symbol, rows("quotes", time, [bid, ask]))

    def push_bars(
        self,
        symbol: Any,
        time: Any,
        open: ArrayLike,
        high: ArrayLike,
        low: ArrayLike,
        close: ArrayLike,
        volume: ArrayLike = 0.0,
        *,
        length: timedelta | None = None,
    ) -> list[Event]:
        return self._push(symbol, rows("bars", time, [open, high, low, close, volume], length))

    def advance(self, time: Any) -> list[Event]:
        """Closes the bars that have ended by `time`, without a tick."""
        return self._core.advance(nanos(time).item())

    def remove(self, symbol: str) -> list[Event]:
        """Drops a symbol and all that it has learned."""
        return self._edit(symbol, removes=True)

    def reset(self, symbol: str) -> list[Event]:
        """Lets a symbol learn anew, under a new epoch."""
        return self._edit(symbol, removes=False)

    def finish(self) -> list[Event]:
        """Settles undecided jumps and closes the last bars. Nothing can be pushed afterwards."""
        return self._core.finish()

    def follow(
        self,
        *feeds: str,
        feed_url: str | None = None,
        rest_url: str | None = None,
        nats: str | None = None,
        warm_up: bool = True,
    ) -> Generator[Event, None, None]:
        """Yields the events of live feeds, such as "binance:BTCUSDT", until it is closed.

        Meanwhile the engine can be saved, but takes no other input.
        """
        earlier = self._core.start_following(list(feeds), (feed_url, rest_url, nats), warm_up)
        try:
            yield from earlier
            while (event := self._core.next_event()) is not None:
                yield event
        finally:
            self._core.stop_following()

    def _edit(self, symbol: str, removes: bool) -> list[Event]:
        events = self._core.edit(symbol, removes)
        if events is None:
            raise KeyError(symbol)
        return events

    def _push(self, symbol: Any, values: Rows) -> list[Event]:
        if isinstance(symbol, str):
            codes, names = np.zeros(1, np.int64), [symbol]
        else:
            codes, distinct = pd.factorize(pd.Series(symbol))
            names = [str(name) for name in distinct]
        if (codes < 0).any():
            raise _core.InputError("a symbol is missing")
        return self._core.push(names, np.broadcast_to(codes, values.times.shape), values)
