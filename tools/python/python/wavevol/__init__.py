"""Volatility forecasts and jump flags from market ticks.

Keyword options are the flags of the `wavevol` command, with `_` for `-`, and give the same
numbers. Bad input raises ValueError, and a file that cannot be read OSError. Skipped rows are
reported to the logger named "wavevol".
"""

from wavevol._commands import (
    Backtest,
    Measures,
    analyze,
    backtest,
    events,
    fit,
    measure,
    modwt,
    replay,
    simulate,
)
from wavevol._frames import to_frame
from wavevol._monitor import Monitor

__all__ = [
    "Backtest",
    "Measures",
    "Monitor",
    "analyze",
    "backtest",
    "events",
    "fit",
    "measure",
    "modwt",
    "replay",
    "simulate",
    "to_frame",
]
