"""Pickles of earlier builds go on as those builds did. Run this file to store a missing one."""

import gzip
import pickle
from pathlib import Path

import pandas as pd
import pytest

import wavevol

STORED = Path(__file__).parent / "fixtures/format-2.pickle.gz"


def forecasts(monitor, engine, rows):
    events = []
    for nanos, symbol, price in rows:
        time = pd.Timestamp(nanos, tz="UTC")
        events += engine.push_trades(symbol, time, price)
        events += monitor.push_trades(time, price) if symbol == "ALPHA" else []
    return [(own["symbol"], own["seq"], own["horizons"][0]["variance"]) for own in events]


def test_a_stored_monitor_and_engine_go_on_warm():
    state, rows, expected = pickle.loads(gzip.decompress(STORED.read_bytes()))
    monitor, engine = pickle.loads(state)
    assert monitor.rejected == {"non_positive_price": 1} and len(engine.symbols) == 2
    found = forecasts(monitor, engine, rows)
    assert {own[0] for own in found} == {"ALPHA", "BRAVO", "book"}
    assert [own[:2] for own in found] == [own[:2] for own in expected]
    assert [own[2] for own in found] == pytest.approx([own[2] for own in expected], rel=0.01)


if __name__ == "__main__":
    ticks = wavevol.simulate("market", symbols=2, duration="5h", rate=0.05, correlation=0.5)
    rows = [(own.time.value, own.symbol, own.price) for own in ticks.itertuples()]
    monitor = wavevol.Monitor("ALPHA", events="forecast")
    engine = wavevol.Engine(
        portfolios={"book": {"ALPHA": 2, "BRAVO": -1}}, events="forecast,portfolio"
    )
    monitor.push_trades(ticks["time"][0], -1.0)
    forecasts(monitor, engine, rows[:-150])
    engine.advance(ticks["time"].iloc[-151])
    state = pickle.dumps((monitor, engine))
    with STORED.open("xb") as file:
        later = rows[-150:]
        file.write(gzip.compress(pickle.dumps((state, later, forecasts(monitor, engine, later)))))
