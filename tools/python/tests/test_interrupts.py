"""Ctrl-C ends each long call, and the work behind it."""

import os
import signal
import threading
import time

import numpy as np
import pandas as pd
import pytest

import wavevol

# Each call would take many minutes: bars are short, and the ticks far apart.
SPARSE = pd.DataFrame(
    {
        "time": pd.date_range("2026-01-05", periods=100_000, freq="50s", tz="UTC"),
        "price": 100 + np.arange(100_000) % 7,
    }
)
SLOW = {"bar": "100ms", "events": "jump"}
RETURNS = np.random.default_rng(1).standard_t(5, 200_000)
CALLS = {
    "replay": lambda: wavevol.replay(SPARSE, **SLOW),
    "backtest": lambda: wavevol.backtest(SPARSE, bar="100ms"),
    "measure": lambda: wavevol.measure(SPARSE, bar="100ms"),
    "fit": lambda: wavevol.fit(RETURNS, lags=100_000),
    "analyze": lambda: wavevol.analyze(RETURNS, permutations=100_000),
    "simulate": lambda: wavevol.simulate("larch", n=16_000_000, lags=1_000_000),
    "market": lambda: wavevol.simulate("market", duration="3000d"),
    "monitor": lambda: wavevol.Monitor("A", **SLOW).push_trades(SPARSE["time"], SPARSE["price"]),
    "engine": lambda: wavevol.Engine(**SLOW).replay(SPARSE),
    "follow": lambda: next(wavevol.Engine(events="cojump").follow("sim", warm_up=False)),
}


def threads():
    return len(os.listdir("/proc/self/task"))


def interrupt(call):
    timer = threading.Timer(0.5, signal.raise_signal, [signal.SIGINT])
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        call()
    timer.join()


@pytest.fixture(autouse=True)
def usual_handler():
    """A job in the background inherits an ignored SIGINT."""
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, earlier)


@pytest.mark.parametrize("name", CALLS)
def test_ctrl_c_leaves_no_thread_behind(name):
    # The libraries' own pools start with their first work.
    wavevol.replay(SPARSE[:10])
    before = threads()
    interrupt(CALLS[name])
    deadline = time.monotonic() + 60
    while threads() > before:
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_an_interrupted_monitor_gives_its_events_with_the_next_call():
    monitor = wavevol.Monitor("A", bar="100ms", events="status,outlook")
    interrupt(lambda: monitor.push_trades(SPARSE["time"], SPARSE["price"]))
    assert monitor.finish()[0]["seq"] == 1
