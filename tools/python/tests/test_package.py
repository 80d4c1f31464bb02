"""The installed package against the command that WAVEVOL names."""

import itertools
import json
import os
import runpy
import socket
import subprocess
import sys
import threading
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest

import wavevol

TOOLS = Path(__file__).parents[2]
PROGRAM = os.environ.get("WAVEVOL", str(TOOLS.parent / "target/debug/wavevol"))
KINDS = "forecast,jump,burst,status,bar,fit"


def command(words, *more):
    return subprocess.run([PROGRAM, *words.split(), *more], capture_output=True, check=True).stdout


def lines(text):
    return [json.loads(line) for line in text.splitlines()]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("ticks") / "ticks.csv"
    path.write_bytes(command("simulate market --symbols 1 --rate 0.3 --jumps-per-day 30"))
    return path


@pytest.fixture(scope="module")
def ticks():
    return wavevol.simulate("market", symbols=1, rate=0.3, jumps_per_day=30)


@pytest.fixture(scope="module")
def expected(path):
    return lines(command(f"replay --events {KINDS}", path))


def test_a_path_and_every_kind_of_frame_give_the_commands_events(path, ticks, expected):
    zoned = ticks.assign(time=ticks["time"].dt.tz_convert("Asia/Tokyo"))
    naive = ticks.assign(time=ticks["time"].dt.tz_localize(None))
    polars = wavevol.simulate("market", symbols=1, rate=0.3, jumps_per_day=30, polars=True)
    for source in (path, str(path), ticks, zoned.set_index("time"), naive, polars):
        assert wavevol.events(source, events=KINDS.split(",")) == expected


def test_a_monitor_gives_the_same_from_arrays_or_single_ticks(ticks, expected):
    whole, single = (wavevol.Monitor("ALPHA", events=KINDS) for _ in range(2))
    assert (
        whole.push_trades(ticks["time"], ticks["price"], ticks["size"]) + whole.finish() == expected
    )
    events = [
        event
        for row in ticks[:2000].itertuples()
        for event in single.push_trades(row.time, row.price, row.size)
    ]
    rest = ticks[2000:]
    events += single.push_trades(
        rest["time"].dt.as_unit("ns").astype("int64").to_numpy(),
        rest["price"].to_numpy(),
        rest["size"],
    )
    assert events + single.finish() == expected


def test_bars_and_quotes_can_be_pushed_too(ticks):
    bars = ticks.resample("1min", on="time")["price"].ohlc().dropna()
    monitor = wavevol.Monitor("A", bar=timedelta(minutes=5))
    events = monitor.push_bars(bars.index, *bars.to_numpy().T, length=timedelta(minutes=1))
    assert events + monitor.finish() == wavevol.events(bars, symbol="A", bar="5m")
    monitor = wavevol.Monitor("A", events="bar")
    assert (
        monitor.push_quotes("2026-01-05T00:00:01Z", 1.0, 2.0)
        + monitor.push_quotes("2026-01-05T00:00:02Z", 3.0, 2.0)
        == []
    )
    assert monitor.advance(np.datetime64("2026-01-05T00:01"))[0]["close"] == 1.5
    assert monitor.rejected == {"crossed_quote": 1}


def test_frames_come_back_in_kind_with_every_digit(path, ticks, expected):
    variances = [each["variance"] for event in expected for each in event.get("horizons", [])]
    moved = [event["at_ns"] for event in expected if event["type"] == "jump"]
    frame = wavevol.replay(ticks, events=KINDS)
    assert frame.loc[frame["type"] == "forecast", "variance"].tolist() == variances
    assert frame["at_ns"].dropna().tolist() == moved
    began = [event["from_ns"] for event in expected if event["type"] == "burst"]
    assert began and frame["from_ns"].dropna().tolist() == began
    assert frame["time"].iloc[0] == pd.Timestamp(expected[0]["time"])
    frame = wavevol.replay(pl.read_csv(path), events=KINDS)
    assert frame.filter(type="forecast")["variance"].to_list() == variances
    assert frame["at_ns"].drop_nulls().to_list() == moved


def test_backtest_fit_and_analyze_equal_the_commands(path, ticks, tmp_path):
    report = json.loads(command("backtest --json", path))
    for source in (ticks, pl.read_csv(path)):
        result = wavevol.backtest(source)
        assert result.report == report and type(result.forecasts) is type(source)
        assert list(result.losses["qlike_har"]) == [
            each["qlike"]["har"] for each in report["horizons"]
        ]
        assert len(result.forecasts) == result.losses["n"].sum()
    text = command("simulate fiegarch --n 2048 --seed 2")
    (tmp_path / "returns.csv").write_bytes(text)
    returns = wavevol.simulate("fiegarch", n=2048, seed=2)["return"]
    assert returns.tolist() == [float(line) for line in text.splitlines()[1:]]
    fitted = json.loads(
        command("fit --model fiegarch --method wwe --json", tmp_path / "returns.csv")
    )
    assert wavevol.fit(returns.to_numpy(), method="wwe")["params"] == fitted["params"]
    assert (
        wavevol.analyze(returns)["tail"]
        == json.loads(command("analyze --json", tmp_path / "returns.csv"))["tail"]
    )


def test_modwt_keeps_the_energy_and_matches_haar_by_hand():
    series = np.random.default_rng(1).normal(size=1001)
    details, smooth = wavevol.modwt(series, levels=5)
    assert details.shape == (5, 1001) and details.flags.writeable
    assert (details**2).sum() + (smooth**2).sum() == pytest.approx((series**2).sum())
    assert wavevol.modwt(series, "haar", 1)[0][0] == pytest.approx(
        (series - np.roll(series, 1)) / 2
    )


def test_mistakes_raise_ordinary_exceptions_and_bad_rows_are_logged(ticks, caplog):
    finished = wavevol.Monitor("A")
    finished.finish()
    for error, message, mistake in [
        (FileNotFoundError, "absent.csv", lambda: wavevol.replay("absent.csv")),
        (ValueError, "horizon", lambda: wavevol.Monitor("A", horizon="5m")),
        (ValueError, "not a multiple", lambda: wavevol.replay(ticks, horizons="90s")),
        (ValueError, "too few", lambda: wavevol.fit([0.1, -0.2])),
        (ValueError, "finite", lambda: wavevol.fit([0.1, np.nan] * 200)),
        (ValueError, "levels", lambda: wavevol.modwt([1.0, 2.0], levels=9)),
        (ValueError, "broadcast", lambda: wavevol.Monitor("A").push_trades([1, 2], [1.0] * 3)),
        (TypeError, "nanoseconds", lambda: wavevol.Monitor("A").push_trades(1.7e9, 1.0)),
        (ValueError, "finished", lambda: finished.push_trades(1, 1.0)),
    ]:
        with pytest.raises(error, match=message):
            mistake()
    wavevol.replay(ticks.assign(price=ticks["price"].mask(ticks.index == 5, -1.0)))
    assert "line 7: the price is not positive" in caplog.text


def test_long_work_releases_the_gil(tmp_path):
    # The replay waits for a pipe that only another Python thread can fill.
    os.mkfifo(tmp_path / "pipe")
    rows = "time,price\n" + "1700000000,1\n" * 100_000
    threading.Timer(0.2, (tmp_path / "pipe").write_text, [rows]).start()
    assert wavevol.events(tmp_path / "pipe", events="bar")[0]["ticks"] == 100_000


def test_the_example_draws_its_picture(tmp_path):
    subprocess.run(
        [sys.executable, TOOLS / "python/examples/plot_forecast.py", tmp_path / "plot.png"],
        check=True,
    )
    assert (tmp_path / "plot.png").stat().st_size > 20_000


def test_the_manuals_example_runs(capsys):
    page = (TOOLS.parent / "docs/python.md").read_text()
    exec(page.partition("```python")[2].partition("```")[0], {})
    assert "qlike_blend" in capsys.readouterr().out


def test_the_subscriber_follows_a_real_monitor():
    words = [PROGRAM, *"run --feed sim --bar 200ms --tcp 0 --http off --quiet".split()]
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as monitor:
        address = monitor.stderr.readline().split()[-1]
        script = [sys.executable, TOOLS / "subscriber.py", address, "BRAVO"]
        with subprocess.Popen(script, stdout=subprocess.PIPE, text=True) as subscriber:
            printed = [subscriber.stdout.readline() for _ in range(3)]
            monitor.terminate()
            subscriber.communicate()
    assert subscriber.returncode == 0
    assert all(line.split()[1] == "BRAVO" and "%" in line for line in printed)


def test_the_subscriber_resumes_across_a_restart_with_no_hole_or_repeat(tmp_path):
    subscribe = runpy.run_path(str(TOOLS / "subscriber.py"))["subscribe"]
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    words = [PROGRAM, *f"run --feed stdin --tcp {address} --http off --state {tmp_path}".split()]
    rows = [f"{1_700_000_000 + 20 * at},A,{100 + at % 7 / 100},1\n" for at in range(300)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(words, text=True, **pipes) as monitor:
        monitor.stderr.readline()
        monitor.stdin.write(rows[0])
        monitor.stdin.flush()
        events = subscribe(address, retry_for=60)
        received = [next(events)]
        written = monitor.communicate("".join(rows[1:100]))[0]
    # The subscriber is away for the whole of this run.
    written += subprocess.check_output(words, input="".join(rows[100:200]), text=True)
    with subprocess.Popen(words, text=True, **pipes) as monitor:
        received += itertools.islice(events, written.count("\n"))
        written += monitor.communicate("".join(rows[200:]))[0]
    expected = [json.loads(line) for line in written.splitlines()]
    received += itertools.islice(events, len(expected) - len(received))
    assert received == expected


def test_outlooks_and_their_backtest_have_a_row_for_each_term():
    ticks = wavevol.simulate("market", symbols=1, duration="20d", rate=0.02)
    terms = ["close", "2days"]
    events = wavevol.events(ticks, events="outlook", terms=terms)
    frame = wavevol.replay(ticks, events="outlook", terms=terms)
    assert frame["term"].tolist() == terms * len(events)
    assert frame["until_ns"].tolist() == [own["until_ns"] for e in events for own in e["terms"]]
    result = wavevol.backtest(ticks, terms=terms)
    assert result.losses["term"].tolist() == terms and "qlike_outlook" in result.losses
    assert len(result.forecasts) == result.losses["n"].sum()


def test_measure_equals_the_command(path, ticks):
    report = json.loads(command("measure --bar 10s --json", path))
    for source in (ticks, pl.read_csv(path)):
        result = wavevol.measure(source, bar="10s")
        assert result.report == report and type(result.days) is type(source)
        assert list(result.days["realized_kernel"]) == [
            day["realized_kernel"] for day in report["days"]
        ]
        assert len(result.signature) == len(report["signature"])


def test_a_portfolio_has_a_row_for_each_horizon_and_term(tmp_path):
    ticks = wavevol.simulate("market", symbols=2, duration="1h", correlation=0.5)
    path = tmp_path / "portfolios.csv"
    path.write_text("portfolio,symbol,weight\npair,ALPHA,1\npair,BRAVO,-1\n")
    events = wavevol.events(ticks, portfolios=path, events="portfolio")
    frame = wavevol.replay(ticks, portfolios=path, events="portfolio")
    sigmas = [own["sigma"] for event in events for own in event["horizons"] + event["terms"]]
    assert len(events) == 12 and frame["sigma"].tolist() == sigmas
