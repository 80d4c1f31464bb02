"""State that lasts from call to call: the engine, pickles, feeds and the incremental transform."""

import copy
import itertools
import pickle
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import wavevol

HERE = Path(__file__).parent
OPTIONS = {
    "events": "forecast,outlook,jump,burst,status,bar,fit,covariance,portfolio,cojump,alert",
    "portfolios": {"book": {"ALPHA": 2, "BRAVO": -1}},
    "symbols": {"BR*": {"bar": "30s"}},
    "alerts": [{"name": "high", "symbols": ["ALPHA"], "field": "volatility", "above": "30%"}],
}


@pytest.fixture(scope="module")
def ticks():
    return wavevol.simulate(
        "market", symbols=2, duration="20h", rate=0.1, correlation=0.5, cojumps_per_day=20
    )


@pytest.fixture(scope="module")
def expected(ticks):
    events = wavevol.events(ticks, **OPTIONS)
    assert {event["type"] for event in events} == set(OPTIONS["events"].split(","))
    return events


def push(engine, ticks):
    return engine.push_trades(ticks["symbol"], ticks["time"], ticks["price"], ticks["size"])


def test_mappings_act_as_the_files_do(ticks, expected, tmp_path):
    (tmp_path / "books.csv").write_text("portfolio,symbol,weight\nbook,ALPHA,2\nbook,BRAVO,-1\n")
    (tmp_path / "config.toml").write_text(
        'portfolios = "books.csv"\n[symbols."BR*"]\nbar = "30s"\n'
        '[[alerts]]\nname = "high"\nsymbols = ["ALPHA"]\nfield = "volatility"\nabove = 0.3\n'
    )
    events = wavevol.events(ticks, config=tmp_path / "config.toml", events=OPTIONS["events"])
    assert events == expected


@pytest.mark.parametrize("polars", [False, True])
def test_the_native_frame_is_that_of_the_events(ticks, expected, polars):
    if polars:
        import polars as pl
        from polars.testing import assert_frame_equal

        ticks = pl.from_pandas(ticks)
    else:
        from pandas.testing import assert_frame_equal
    assert_frame_equal(wavevol.replay(ticks, **OPTIONS), wavevol.to_frame(expected, polars=polars))
    assert len(wavevol.replay(ticks, events="cojump")) == 0


def test_an_engine_goes_on_through_pickles_files_and_frames(ticks, expected, tmp_path):
    engine = wavevol.Engine(**OPTIONS)
    events = push(engine, ticks[:1])
    engine = pickle.loads(pickle.dumps(engine))
    events += push(engine, ticks[1:5000])
    engine.save(tmp_path / "checkpoint")
    engine = wavevol.Engine.load(tmp_path, events=OPTIONS["events"])
    assert sorted(engine.symbols) == ["ALPHA", "BRAVO"]
    twin = copy.deepcopy(engine)
    middle = push(engine, ticks[5000:9000])
    pd.testing.assert_frame_equal(twin.replay(ticks[5000:9000]), wavevol.to_frame(middle))
    assert events + middle + push(twin, ticks[9000:]) + twin.finish() == expected


def test_a_warm_up_a_new_config_and_edits(ticks):
    engine = wavevol.Engine(events="forecast")
    engine.warm_up(ticks[:5000])
    assert engine.replay(ticks[5000:5100])["ready"].all()
    engine.reconfigure(events="forecast", horizons="7m")
    engine.reset("ALPHA")
    frame = engine.replay(ticks[5100:5200])
    assert set(frame["seconds"]) == {420}
    assert frame.groupby("symbol")["ready"].any().to_dict() == {"ALPHA": False, "BRAVO": True}
    assert engine.advance(ticks["time"].iloc[5200] + pd.Timedelta("1min"))
    engine.remove("BRAVO")
    engine.push_quotes("ALPHA", ticks["time"].iloc[5230], 2.0, 1.0)
    engine.finish()
    assert pickle.loads(pickle.dumps(engine)).rejected == {"crossed_quote": 1}


def test_a_pickled_monitor_keeps_its_state_its_events_and_its_counts(ticks):
    own = ticks[ticks["symbol"] == "ALPHA"]
    times, prices = own["time"], own["price"].mask(own.index == own.index[3], -1.0)
    whole, monitor = (wavevol.Monitor("A", events="bar,forecast,fit", bar="30s") for _ in range(2))
    events = []
    for start, end in itertools.pairwise([0, 1, 10, 4000, len(own)]):
        events += monitor.push_trades(times[start:end], prices[start:end])
        monitor = pickle.loads(pickle.dumps(monitor))
    assert events + monitor.finish() == whole.push_trades(times, prices) + whole.finish()
    assert monitor.rejected == {"non_positive_price": 1}
    with pytest.raises(wavevol.StateError, match="finished"):
        pickle.loads(pickle.dumps(monitor)).finish()


def test_an_engine_follows_a_feed_and_is_saved_meanwhile(tmp_path):
    engine = wavevol.Engine(bar="200ms", events="forecast")
    feed = engine.follow("sim:A", warm_up=False)
    first = list(itertools.islice(feed, 2))
    engine.save(tmp_path / "state")
    with pytest.raises(wavevol.StateError, match="following"):
        engine.finish()
    feed.close()
    assert engine.symbols == ["A"]
    later = next(wavevol.Engine.load(tmp_path / "state").follow("sim:A", warm_up=False))
    assert later["epoch"] == first[1]["epoch"] and later["seq"] > first[1]["seq"]


def test_each_mistake_has_its_own_exception(ticks, tmp_path):
    (tmp_path / "damaged").write_bytes(b"WAVEVOLC" + bytes(20))
    taken = socket.create_server(("127.0.0.1", 0))
    listen = f"listen:{taken.getsockname()[1]}"
    for error, message, mistake in [
        (wavevol.OptionError, "'market_zone'", lambda: wavevol.Engine(market_zone="UTC")),
        (wavevol.OptionError, "^horizons: 90s", lambda: wavevol.replay(ticks, horizons="90s")),
        (wavevol.OptionError, "weight", lambda: wavevol.Engine(portfolios={"P": {"A": "x"}})),
        (wavevol.OptionError, "needs a name", lambda: wavevol.Engine(alerts=[{"above": 1}])),
        (wavevol.OptionError, "expected", lambda: next(wavevol.Engine().follow("nyse:IBM"))),
        (wavevol.OptionError, "reconfigure", lambda: wavevol.Engine.load(tmp_path, bar="5m")),
        (wavevol.InputError, "no prices", lambda: wavevol.replay(ticks[["time", "symbol"]])),
        (wavevol.InputError, "with symbol", lambda: wavevol.fit(ticks)),
        (wavevol.InputError, "dimension", lambda: wavevol.fit(np.ones((200, 2)))),
        (wavevol.InputError, "missing", lambda: wavevol.Engine().push_trades([None], 1, 1.0)),
        (wavevol.EstimationError, "too few", lambda: wavevol.analyze([0.1, -0.2])),
        (wavevol.StateError, "damaged", lambda: wavevol.Engine.load(tmp_path / "damaged")),
        (OSError, "cannot listen", lambda: next(wavevol.Engine().follow(listen))),
        (KeyError, "IBM", lambda: wavevol.Engine().remove("IBM")),
    ]:
        with pytest.raises(error, match=message) as caught:
            mistake()
        assert type(pickle.loads(pickle.dumps(caught.value))) is type(caught.value)
    taken.close()


def test_the_incremental_transform_equals_the_whole_one():
    series = np.random.default_rng(2).normal(size=1024)
    details, smooth = wavevol.modwt(series, levels=4)
    transform = wavevol.IncrementalModwt(4)
    transform.push(series[0])
    assert transform.variances.size == 0
    with pytest.raises(wavevol.InputError):
        transform.push([1.0, np.inf])
    own_details, own_smooth = transform.push(series[1:])
    assert (own_details[:, 105:] == details[:, 106:]).all() and own_smooth[-1] == smooth[-1]
    assert transform.variances[0] == pytest.approx(np.mean(details[0, 7:] ** 2))


def test_the_portfolios_example_draws_its_picture_and_keeps_its_promise(tmp_path):
    script = HERE.parent / "examples/portfolio_risk.py"
    printed = subprocess.check_output([sys.executable, script, tmp_path / "plot.png"], text=True)
    beyond, _, scored, *_ = printed.split()
    assert 0.002 < int(beyond) / int(scored) < 0.025
    assert (tmp_path / "plot.png").stat().st_size > 50_000
