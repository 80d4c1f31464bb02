#!/usr/bin/env python3
"""Measures the resident memory of a symbol: memory.py WAVEVOL [BARS]

Fresh processes take 20,000 one-minute bars of 100 symbols, and of 600. A symbol's share is the
difference over 500, which leaves out what any process needs. Prints Markdown. Linux only.
"""

import shutil
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

FEW, MANY = 100, 600
COMMANDS = [
    "run --feed stdin --http off",
    "run --feed stdin --http 0",
    "run --feed stdin --http 0 --state DIR --checkpoint-every 10s",
    "run --feed stdin --http 0 --state DIR --checkpoint-every 10s --record DIR",
]


def is_idle(process: int) -> bool:
    def processor_time() -> list[str]:
        return Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()[11:13]

    before = processor_time()
    time.sleep(0.2)
    return processor_time() == before


def resident_kib(program: str, command: str, symbols: int, bars: int) -> int:
    market = f"simulate market --symbols {symbols} --duration {bars}m --rate 0.05".split()
    with TemporaryDirectory() as folder:
        words = [folder if word == "DIR" else word for word in command.split()]
        with (
            subprocess.Popen([program, *market], stdout=subprocess.PIPE) as ticks,
            subprocess.Popen(
                [program, *words, "--quiet"], stdin=subprocess.PIPE, stderr=subprocess.DEVNULL
            ) as monitor,
        ):
            assert ticks.stdout is not None and monitor.stdin is not None
            # Its input stays open, so that it is measured while it runs.
            shutil.copyfileobj(ticks.stdout, monitor.stdin)
            monitor.stdin.flush()
            while not is_idle(monitor.pid):
                pass
            status = Path(f"/proc/{monitor.pid}/status").read_text()
    if monitor.returncode != 0:
        sys.exit(f"{command} failed")
    return int(status.partition("VmRSS:")[2].split()[0])


def main() -> None:
    if not 2 <= len(sys.argv) <= 3:
        sys.exit(__doc__)
    program, bars = sys.argv[1], int(sys.argv[2]) if len(sys.argv) > 2 else 20_000
    print("| Command | KiB a symbol | MiB besides |\n| --- | --- | --- |")
    for command in COMMANDS:
        few, many = (resident_kib(program, command, symbols, bars) for symbols in (FEW, MANY))
        each = (many - few) / (MANY - FEW)
        print(f"| `{command}` | {each:.0f} | {(few - FEW * each) / 1024:.0f} |", flush=True)


if __name__ == "__main__":
    main()
