#!/usr/bin/env python3
"""Checks that memory and open files stay flat: soak.py WAVEVOL [LIVE_MINUTES]

First replays a simulated year of 20 symbols. Then runs live for 20 minutes, recording and
checkpointing, while senders drop and subscribers come and go. Linux only.
"""

import contextlib
import math
import random
import socket
import subprocess
import sys
import time
import urllib.request
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

# Resident MiB, and open files.
Sample = tuple[float, int]
SYMBOLS = 20
UPGRADE = (
    b"GET /v1/stream HTTP/1.1\r\nHost: localhost\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n"
    b"Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n"
)


def sample(process: int) -> Sample:
    folder = Path(f"/proc/{process}")
    resident = (folder / "status").read_text().partition("VmRSS:")[2].split()
    return (int(resident[0]) / 1024 if resident else 0, len(list((folder / "fd").iterdir())))


def year(program: str) -> Iterator[Sample]:
    market = f"simulate market --symbols {SYMBOLS} --duration 365d --rate 0.2".split()
    with (
        subprocess.Popen([program, *market], stdout=subprocess.PIPE) as ticks,
        subprocess.Popen([program, "replay", "-", "--quiet"], stdin=ticks.stdout) as monitor,
    ):
        while monitor.poll() is None:
            yield sample(monitor.pid)
            time.sleep(0.2)
    if monitor.returncode != 0:
        sys.exit("the replay failed")


def send(port: int, prices: list[float]) -> None:
    with socket.create_connection(("127.0.0.1", port)) as feed:
        for _ in range(random.randrange(20, 200)):
            prices[:] = [price * math.exp(random.gauss(0, 2e-5)) for price in prices]
            rows = (f"{time.time_ns()},S{n},{price:.4f},1\n" for n, price in enumerate(prices))
            feed.sendall("".join(rows).encode())
            time.sleep(0.05)
    # Some pauses are long enough to count as outages.
    time.sleep(random.choice([0, 0, 0, 6]))


def live(program: str, minutes: float, folder: str) -> Iterator[Sample]:
    words = "run --feed listen:0 --http 0 --tcp 0 --quiet --bar 100ms --window 2048"
    words += " --checkpoint-every 10s --record-max-size 40MB"
    command = [program, *words.split(), "--state", folder, "--record", folder]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as monitor:
        assert monitor.stderr is not None
        http, tcp, feed = (int(monitor.stderr.readline().rpartition(":")[2]) for _ in range(3))
        prices, end = [100.0] * SYMBOLS, time.monotonic() + 60 * minutes
        try:
            while time.monotonic() < end:
                with contextlib.ExitStack() as subscribers:
                    for port, request in [(tcp, b"{}"), (http, UPGRADE)] * 5:
                        subscribers.enter_context(
                            socket.create_connection(("127.0.0.1", port))
                        ).sendall(request)
                    send(feed, prices)
                for route in ("metrics", "dashboard/symbol?symbol=S0"):
                    urllib.request.urlopen(f"http://127.0.0.1:{http}/{route}").read()
                yield sample(monitor.pid)
        finally:
            monitor.terminate()
            print(*monitor.communicate()[1].splitlines()[-2:], sep="\n", file=sys.stderr)
    if monitor.returncode != 0:
        sys.exit("the live run failed")


def is_flat(name: str, samples: list[Sample]) -> bool:
    """Compares the last quarter with the second, since windows fill during the first."""
    quarter = len(samples) // 4
    early, late = (
        [max(column) for column in zip(*part, strict=True)]
        for part in (samples[quarter : 2 * quarter], samples[-quarter:])
    )
    print(f"{name}: {early[0]:.1f} to {late[0]:.1f} MiB, {early[1]} to {late[1]} open files")
    return bool(late[0] <= 1.1 * early[0] + 2 and late[1] <= early[1] + 10)


def main() -> None:
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    program, minutes = sys.argv[1], float(sys.argv[2]) if sys.argv[2:] else 20
    with TemporaryDirectory() as folder:
        runs = {"a year": year(program), "live": live(program, minutes, folder)}
        flat = [is_flat(name, list(samples)) for name, samples in runs.items()]
    sys.exit(0 if all(flat) else "something grew")


if __name__ == "__main__":
    main()
