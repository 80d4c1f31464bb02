"""Frames as users hold them give the result of the same frame saved as CSV."""

import tempfile
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import wavevol

TICKS = wavevol.simulate("market", symbols=2, duration="2h", rate=0.2)
PRICES = TICKS["price"]
VARIANTS = {
    "text times": TICKS.assign(time=TICKS["time"].map(pd.Timestamp.isoformat)),
    "whole nanoseconds": TICKS.assign(time=TICKS["time"].dt.as_unit("ns").astype("int64")),
    "python objects": TICKS.astype(object),
    "categories": TICKS.astype({"symbol": "category", "size": "category"}),
    "nullable types": TICKS.convert_dtypes(),
    "arrow types": TICKS.convert_dtypes(dtype_backend="pyarrow"),
    "singles": TICKS.astype({"price": "float32", "size": "uint16"}),
    "decimals": TICKS.assign(price=PRICES.map(lambda price: Decimal(str(price)))),
    "text prices": TICKS.assign(price=PRICES.astype(str)),
    "mixed prices": TICKS.assign(
        price=PRICES.astype(object).mask(PRICES.index == 9, str(PRICES[9]))
    ),
    "other columns": TICKS.assign(
        note=[{"a": 1}] * len(TICKS), odd=[1, "x"] * (len(TICKS) // 2) + [1] * (len(TICKS) % 2)
    ),
    "newest first": TICKS[::-1],
    "pieces": pd.concat([TICKS[:7], TICKS[7:900], TICKS[900:]]),
    "polars": pl.from_pandas(TICKS),
    "polars categories": pl.from_pandas(TICKS).cast({"symbol": pl.Categorical}),
    "arrow": pa.Table.from_pandas(TICKS),
}


def by_symbol(events):
    return sorted(events, key=lambda event: (event["symbol"], event["seq"]))


@pytest.mark.parametrize("name", [*VARIANTS, "grouped"])
def test_any_form_of_a_frame_gives_the_same_events_without_a_file(name, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", "/absent")
    source = VARIANTS.get(name, TICKS.sort_values("symbol", kind="stable"))
    assert by_symbol(wavevol.events(source)) == by_symbol(wavevol.events(TICKS))


def test_bars_with_two_rows_of_headings_or_with_unclear_dates_read_as_their_files(tmp_path):
    bars = {
        symbol: own.resample("1min", on="time")["price"].ohlc().ffill().rename(columns=str.title)
        for symbol, own in TICKS.groupby("symbol")
    }
    wide = pd.concat(bars, axis=1).swaplevel(axis=1).rename_axis(columns=["Price", "Ticker"])
    hours = pd.date_range("2024-01-02", periods=9000, freq="2min")
    unclear = pd.DataFrame(
        {"time": hours.strftime("%d/%m/%Y %H:%M"), "close": 100 + np.arange(9000) % 7}
    )
    for frame, index in [(wide, True), (unclear, False)]:
        frame.to_csv(tmp_path / "frame.csv", index=index)
        expected = wavevol.events(tmp_path / "frame.csv", events="bar")
        assert expected and wavevol.events(frame, events="bar") == expected


def test_returns_may_be_dated_and_several_files_may_be_given(tmp_path):
    returns = wavevol.simulate("lmsv", n=600)["return"]
    dated = returns.set_axis(pd.date_range("2020-01-01", periods=600))
    expected = wavevol.fit(returns[100:300], model="lmsv")["params"]
    for source in (dated, dated.rename_axis("date").reset_index()):
        assert (
            wavevol.fit(source, "lmsv", from_="2020-04-10", to="2020-10-26")["params"] == expected
        )
    for source in (returns[100:300].tolist(), pl.Series(returns[100:300])):
        assert wavevol.fit(source, "lmsv")["params"] == expected
    with pytest.raises(wavevol.InputError, match="line 5: the return .* is not a finite"):
        wavevol.fit(dated.mask(dated.index == "2020-01-04"))
    TICKS[:500].to_csv(tmp_path / "a.csv", index=False)
    TICKS[500:].to_parquet(tmp_path / "b.parquet")
    assert wavevol.events([tmp_path / "a.csv", tmp_path / "b.parquet"]) == wavevol.events(TICKS)


def test_a_missing_price_or_time_skips_its_row(caplog):
    holes = TICKS.copy()
    holes.loc[700, "price"] = np.nan
    assert wavevol.events(holes) == wavevol.events(TICKS.drop(700))
    holes.loc[900, "time"] = pd.NaT
    assert wavevol.events(holes) == wavevol.events(TICKS.drop([700, 900]))
    assert "line 702" in caplog.text and "line 902: the time is missing" in caplog.text
