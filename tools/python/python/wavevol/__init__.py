"""Volatility forecasts, jump flags and portfolio risk from market ticks.

Keyword options are the flags of the `wavevol` command, with `_` for `-`, and give the same
numbers. A failure raises a kind of `Error`, which is a ValueError, or OSError if it is the
system's. Skipped rows are reported to the logger named "wavevol". Ctrl-C stops any call.
"""

from wavevol._commands import (
    Backtest,
    Measures,
    analyze,
    backtest,
    events,
    fit,
    measure,
    replay,
    simulate,
)
from wavevol._core import Error, EstimationError, FeedError, InputError, OptionError, StateError
from wavevol._engine import Engine
from wavevol._frames import to_frame
from wavevol._monitor import Monitor
from wavevol._wavelets import IncrementalModwt, modwt

__all__ = [
    "Backtest",
    "Engine",
    "Error",
    "EstimationError",
    "FeedError",
    "IncrementalModwt",
    "InputError",
    "Measures",
    "Monitor",
    "OptionError",
    "StateError",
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
