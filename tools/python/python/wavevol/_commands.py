"""The commands, as functions. Frames come back as pandas, or as Polars if the source was."""

from datetime import date
from typing import Any, NamedTuple

from wavevol import _core, _frames
from wavevol._options import parsed
from wavevol._sources import data_of, is_polars


def events(source: Any, **options: object) -> list[_frames.Event]:
    """The events of files or a frame, as `wavevol replay` writes them."""
    return _core.events(data_of(source), parsed(options))


def replay(source: Any, **options: object) -> Any:
    """The same as a frame, with a row for each horizon of a forecast and term of an outlook."""
    return _frames.of_events(_core.replay(data_of(source), parsed(options)), is_polars(source))


class Backtest(NamedTuple):
    losses: Any
    """A row for each horizon, or term if `terms` was given, with columns such as `qlike_har`."""
    forecasts: Any
    """Every scored forecast beside its outcome."""
    report: dict[str, Any]
    """All that `wavevol backtest --json` prints."""


def backtest(source: Any, **options: object) -> Backtest:
    """Scores the monitor on files or a frame, beside EWMA, GARCH and HAR."""
    polars = is_polars(source)
    report, forecasts = _core.backtest(data_of(source), parsed(options))
    losses = _frames.of_rows(map(_frames.flattened, report["terms"] or report["horizons"]), polars)
    return Backtest(losses, _frames.of_columns(forecasts, polars), report)


class Measures(NamedTuple):
    days: Any
    """A row for each date, with columns such as `realized_variance` and `jump_share`."""
    signature: Any
    """The mean realised variance, by the `seconds` of its returns."""
    report: dict[str, Any]
    """All that `wavevol measure --json` prints."""


def measure(source: Any, **options: object) -> Measures:
    """Each day's realised measures, from files or a frame of ticks or intraday bars."""
    polars, report = is_polars(source), _core.measure(data_of(source), parsed(options))
    days = (day | {"date": date.fromisoformat(day["date"])} for day in report["days"])
    return Measures(
        _frames.of_rows(days, polars), _frames.of_rows(report["signature"], polars), report
    )


def fit(source: Any, model: str = "fiegarch", **options: object) -> dict[str, Any]:
    """Estimates a model from an array of returns, or from a file or frame of returns or prices."""
    return _core.fit(data_of(source), parsed(options | {"model": model}))


def analyze(source: Any, **options: object) -> dict[str, Any]:
    """Wavelet variance, memory and tail index; or of several symbols, wavelet correlations."""
    return _core.analyze(data_of(source), parsed(options))


def simulate(model: str, *, polars: bool = False, **options: object) -> Any:
    """Returns of fiegarch, lmsv, glmsv, larch or figarch, or the ticks of a market."""
    return _frames.of_columns(_core.simulate(model, parsed(options)), polars)
