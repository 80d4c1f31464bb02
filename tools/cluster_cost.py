#!/usr/bin/env python3
"""Measures a cluster's roles beside one process: cluster_cost.py WAVEVOL [SYMBOLS [RATE]]

Twenty million simulated ticks go through `replay`, and then through `ingest`, one NATS server and
one worker, which starts once all are in the log. RATE is ticks a second for each symbol. Prints
Markdown. Linux only.
"""

import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

TICKS = 20_000_000
PORT = "14222"
NATS = ["--nats", f"nats://127.0.0.1:{PORT}"]


def processor_seconds(process: int) -> float:
    fields = Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def print_row(role: str, seconds: float, processor: float) -> None:
    print(f"| {role} | {TICKS / seconds / 1e6:.1f} | {1e9 * processor / TICKS:.0f} |")


def measure(role: str, command: list[str]) -> float:
    began = time.monotonic()
    _, status, usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)
    if status != 0:
        sys.exit(f"{role} failed")
    seconds = time.monotonic() - began
    print_row(role, seconds, usage.ru_utime + usage.ru_stime)
    return seconds


def measure_worker(program: str) -> float:
    """From its first lease until it has applied the log and stored every event."""
    with subprocess.Popen([program, "work", *NATS], stderr=subprocess.PIPE, text=True) as worker:
        assert worker.stderr is not None
        next(line for line in worker.stderr if line.startswith("took"))
        began, status = time.monotonic(), [program, "status", "--json", *NATS]
        while any(
            each["lag"] for each in json.loads(subprocess.check_output(status))["partitions"]
        ):
            time.sleep(0.3)
        worker.terminate()
        usage = os.wait4(worker.pid, 0)[2]
    seconds = time.monotonic() - began
    print_row("`work`", seconds, usage.ru_utime + usage.ru_stime)
    return seconds


def main() -> None:
    if not 2 <= len(sys.argv) <= 4:
        sys.exit(__doc__)
    program, symbols, rate = sys.argv[1:] + ["100", "100"][len(sys.argv) - 2 :]
    with TemporaryDirectory() as folder:
        ticks = Path(folder, "ticks.csv")
        with ticks.open("wb") as file:
            market = f"simulate market --symbols {symbols} --rate {rate} --n {TICKS}"
            subprocess.run([program, *market.split()], stdout=file, check=True)
        print("| Role | Million ticks a second | Processor ns a tick |\n| --- | --- | --- |")
        measure("`replay`, one process", [program, "replay", str(ticks)])
        nats = shutil.which("nats-server") or "/usr/sbin/nats-server"
        command = [nats, "-a", "127.0.0.1", "-p", PORT, "-js", "-sd", folder]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
            try:
                assert server.stderr is not None
                next(line for line in server.stderr if "Server is ready" in line)
                seconds = measure("`ingest`", [program, "ingest", str(ticks), *NATS])
                seconds += measure_worker(program)
                print_row("The server, in and out", seconds, processor_seconds(server.pid))
            finally:
                server.terminate()


if __name__ == "__main__":
    main()
