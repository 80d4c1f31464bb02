"""The commands, as functions. Frames come back as pandas, or as Polars if the source was."""

import json
import logging
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from wavevol import _core, _frames
from wavevol._options import flags

_LEVELS = {"error": logging.ERROR, "warning": logging.WARNING}


def _run(arguments: list[str]) -> bytes:
    try:
        return _core.run(arguments)
    finally:
        for line in _core.take_log():
            level = _LEVELS.get(line.partition(":")[0], logging.INFO)
            logging.getLogger("wavevol").log(level, "%s", line)


def _run_on(command: str, source: Any, options: dict[str, object]) -> bytes:
    with TemporaryDirectory() as folder:
        return _run([command, _frames.as_file(source, folder), *flags(options)])


def events(source: Any, **options: object) -> list[_frames.Event]:
    """The events of a file or a frame, as `wavevol replay` writes them."""
    return list(_frames.parse(_run_on("replay", source, options)))


def replay(source: Any, **options: object) -> Any:
    """The same as a frame, with a row for each horizon of a forecast and term of an outlook."""
    lines = _run_on("replay", source, options)
    return _frames.to_frame(_frames.parse(lines), polars=_frames.is_polars(source))


class Backtest(NamedTuple):
    losses: Any
    """A row for each horizon, or term if `terms` was given, with columns such as `qlike_har`."""
    forecasts: Any
    """Every scored forecast beside its outcome."""
    report: dict[str, Any]
    """All that `wavevol backtest --json` prints."""


def backtest(source: Any, **options: object) -> Backtest:
    """Scores the monitor on a file or a frame, beside EWMA, GARCH and HAR."""
    polars = _frames.is_polars(source)
    with TemporaryDirectory() as folder:
        output = Path(str(options.get("output") or Path(folder, "forecasts.csv")))
        report = json.loads(_run_on("backtest", source, options | {"json": True, "output": output}))
        forecasts = _frames.read_table(output.read_bytes(), polars)
    losses = _frames.columns_of(map(_frames.flattened, report["terms"] or report["horizons"]))
    return Backtest(_frames.frame_of(losses, polars), forecasts, report)


class Measures(NamedTuple):
    days: Any
    """A row for each date, with columns such as `realized_variance` and `jump_share`."""
    signature: Any
    """The mean realised variance, by the `seconds` of its returns."""
    report: dict[str, Any]
    """All that `wavevol measure --json` prints."""


def measure(source: Any, **options: object) -> Measures:
    """Each day's realised measures, from a file or a frame of ticks or intraday bars."""
    report = json.loads(_run_on("measure", source, options | {"json": True}))
    days = (day | {"date": date.fromisoformat(day["date"])} for day in report["days"])
    frames = (
        _frames.frame_of(_frames.columns_of(rows), _frames.is_polars(source))
        for rows in (days, report["signature"])
    )
    return Measures(next(frames), next(frames), report)


def fit(source: Any, model: str = "fiegarch", **options: object) -> dict[str, Any]:
    """Estimates a model from an array of returns, or from a file or frame of returns or prices."""
    return dict(json.loads(_run_on("fit", source, options | {"model": model, "json": True})))


def analyze(source: Any, **options: object) -> dict[str, Any]:
    """Wavelet variance, memory and tail index, of the same sources as `fit`."""
    return dict(json.loads(_run_on("analyze", source, options | {"json": True})))


def simulate(model: str, *, polars: bool = False, **options: object) -> Any:
    """Returns of fiegarch, lmsv, glmsv, larch or figarch, or the ticks of a market."""
    return _frames.read_table(_run(["simulate", model, *flags(options)]), polars)


def modwt(
    series: ArrayLike, wavelet: str = "la8", levels: int | None = None
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The wavelet coefficients, a row for each level with the finest first, and the smooth."""
    values = np.asarray(series, dtype=np.float64)
    if values.ndim != 1 or values.size == 0 or not np.isfinite(values).all():
        raise ValueError("the series must be one row of finite numbers")
    rows = _core.modwt(values.tobytes(), wavelet, levels).reshape(-1, values.size)
    return rows[:-1], rows[-1]
