#!/usr/bin/env python3
"""Times wavevol beside DuckDB, arch and PyWavelets: compare.py WAVEVOL [CASE...]

Prints Markdown. Each figure is the median of five pairs of runs on the same cores, with input
that `wavevol simulate` makes. Linux only. Needs the packages of requirements-compare.txt, and the
wavevol package for the cases modwt, frame and array.
"""

import json
import os
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import Any

# Returns seconds, or bytes.
Measure = Callable[[], float]
CORES = sorted(os.sched_getaffinity(0))
READ_CSV = """read_csv(?, header = true, auto_detect = false, columns = {
    'time': 'timestamp', 'symbol': 'varchar', 'price': 'double', 'size': 'double'})"""


def timer(work: Callable[[], object], repeats: int = 1) -> Measure:
    def once() -> float:
        began = perf_counter()
        work()
        return perf_counter() - began

    return lambda: median(once() for _ in range(repeats))


class Cases:
    """Each case gives our measure and the other side's."""

    def __init__(self, program: str, folder: Path) -> None:
        self.program, self.folder = program, folder

    def simulated(self, words: str) -> str:
        path = self.folder / f"{abs(hash(words))}.csv"
        if not path.exists():
            with path.open("wb") as file:
                subprocess.run([self.program, "simulate", *words.split()], stdout=file, check=True)
        return str(path)

    def ticks(self, count: int = 5_000_000) -> str:
        return self.simulated(f"market --symbols 10 --rate 5.8 --n {count}")

    def replay(self, path: str) -> None:
        command = [self.program, "replay", path, "--events", "forecast"]
        subprocess.run(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=True)

    def peak_memory(self, path: str) -> float:
        """A child's own figure starts from its parent's, so the kernel is asked while it runs."""
        command, peak = [self.program, "replay", path], 0.0
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as run:
            while run.poll() is None:
                _, found, rest = Path(f"/proc/{run.pid}/status").read_text().partition("VmHWM:")
                peak = 1024 * float(rest.split()[0]) if found else peak
        return peak

    def bars(self, path: str, source: str) -> tuple[Measure, Measure]:
        import duckdb

        database = duckdb.connect(config={"threads": len(os.sched_getaffinity(0))})
        bars = f"""create or replace table bars as
            select symbol, time_bucket(interval 1 minute, time) as minute, sum(size),
                arg_min(price, time), max(price), min(price), arg_max(price, time)
            from {source} group by symbol, minute"""
        return timer(lambda: self.replay(path)), timer(lambda: database.execute(bars, [path]))

    def csv(self) -> tuple[Measure, Measure]:
        return self.bars(self.ticks(), READ_CSV)

    def stored(self) -> str:
        import duckdb

        path = str(self.folder / "ticks.parquet")
        duckdb.sql(f"from {READ_CSV}", params=[self.ticks()]).write_parquet(path)
        return path

    def parquet(self) -> tuple[Measure, Measure]:
        return self.bars(self.stored(), "read_parquet(?)")

    def frame(self) -> tuple[Measure, Measure]:
        """Python's replay of a frame, against the command's of its file."""
        import pandas as pd

        import wavevol

        path = self.stored()
        ticks = pd.read_parquet(path)
        ours = timer(lambda: wavevol.replay(ticks, events="forecast"))
        return ours, timer(lambda: self.replay(path))

    def array(self) -> tuple[Measure, Measure]:
        """Python's whole fit, against the estimation within it."""
        import pandas as pd

        import wavevol

        returns = pd.read_csv(self.returns())["return"].to_numpy()
        whole = timer(lambda: wavevol.fit(returns), 11)
        return whole, lambda: median(float(wavevol.fit(returns)["seconds"]) for _ in range(11))

    def returns(self) -> str:
        return self.simulated("fiegarch --n 16384")

    def figarch(self, length: int) -> Any:
        import arch
        import pandas as pd

        returns = pd.read_csv(self.returns())["return"].to_numpy()[:length]
        return arch.arch_model(returns / returns.std(), mean="Zero", vol="FIGARCH", rescale=False)

    def fit(self, *options: str) -> tuple[Measure, Measure]:
        command = [self.program, "fit", self.returns(), "--model", "fiegarch", "--json", *options]
        model = self.figarch(16384)
        return lambda: float(json.loads(subprocess.check_output(command))["seconds"]), timer(
            lambda: model.fit(disp="off")
        )

    def bar(self) -> tuple[Measure, Measure]:
        import numpy as np

        days, model = 70, self.figarch(1001)
        path = self.simulated(f"market --symbols 1 --rate 0.05 --duration {days}d")
        parameters, whole = (
            model.fit(disp="off").params.to_numpy(),
            timer(lambda: self.replay(path)),
        )

        def step() -> None:
            model.append(np.ones(1))
            model.forecast(parameters, horizon=1)

        return lambda: whole() / (days * 1440), timer(step, 11)

    def modwt(self) -> tuple[Measure, Measure]:
        import numpy as np
        import pywt

        import wavevol

        series = np.random.default_rng(1).normal(size=16384)
        return timer(lambda: wavevol.modwt(series, "la8", 10), 51), timer(
            lambda: pywt.swt(series, "sym4", 10, trim_approx=True, norm=True), 51
        )

    def longer_time(self) -> tuple[Measure, Measure]:
        short, long = self.ticks(), self.ticks(50_000_000)
        return timer(lambda: self.replay(short)), timer(lambda: self.replay(long))

    def longer_memory(self) -> tuple[Measure, Measure]:
        return lambda: self.peak_memory(self.ticks()), lambda: self.peak_memory(
            self.ticks(50_000_000)
        )


def main() -> None:
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    with TemporaryDirectory() as folder:
        cases = Cases(sys.argv[1], Path(folder))
        table: dict[str, tuple[int, Callable[[], tuple[Measure, Measure]]]] = {
            "csv": (1, cases.csv),
            "csv-two-cores": (2, cases.csv),
            "parquet": (1, cases.parquet),
            "wwe": (1, lambda: cases.fit("--method", "wwe")),
            "fit": (1, cases.fit),
            "bar": (1, cases.bar),
            "modwt": (1, cases.modwt),
            "frame": (2, cases.frame),
            "array": (2, cases.array),
            "longer-time": (2, cases.longer_time),
            "longer-memory": (2, cases.longer_memory),
        }
        if unknown := set(sys.argv[2:]) - set(table):
            sys.exit(f"{', '.join(unknown)}: the cases are {', '.join(table)}")
        print("| Case | Ours | The other | Ratio |\n| --- | --- | --- | --- |")
        for name in sys.argv[2:] or table:
            cores, prepare = table[name]
            os.sched_setaffinity(0, CORES[:cores])
            ours, other = prepare()
            runs = [(ours(), other()) for _ in range(5)]
            own, others, ratios = zip(*((a, b, b / a) for a, b in runs), strict=True)
            print(
                f"| {name} | {median(own):.3g} | {median(others):.3g} | {median(ratios):.2f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
