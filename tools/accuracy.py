#!/usr/bin/env python3
"""Backtests several files, and prints one Markdown table of loss ratios and coverage.

    accuracy.py WAVEVOL FILE... [-- BACKTEST OPTIONS]

A file's market zone comes from a zones.json beside it, keyed by its name up to the first dot. With
--terms among the options, the table is the outlook's.
"""

import json
import subprocess
import sys
from pathlib import Path
from statistics import geometric_mean
from typing import Any

RIVALS = ("ewma", "garch", "har", "fiegarch", "lmsv")
RIVALS_OF_OUTLOOK = ("riskmetrics", "garch", "har")


def stem(path: Path) -> str:
    return path.name.split(".")[0]


def backtest(program: str, path: Path, options: list[str]) -> list[dict[str, Any]]:
    zones = path.with_name("zones.json")
    zone = json.loads(zones.read_text()).get(stem(path), "UTC") if zones.exists() else "UTC"
    command = [program, "backtest", str(path), "--json", "--market-tz", zone, *options]
    done = subprocess.run(command, stdout=subprocess.PIPE, check=False)
    if done.returncode != 0:
        sys.exit(done.returncode)
    report = json.loads(done.stdout)
    return list(report["terms"] or report["horizons"])


def print_row(*cells: str) -> None:
    print("|", " | ".join(cells), "|")


def main() -> None:
    arguments = sys.argv[1:]
    split = arguments.index("--") if "--" in arguments else len(arguments)
    if split < 2:
        sys.exit(__doc__)
    program, *files = arguments[:split]
    has_terms = any(word.startswith("--terms") for word in arguments[split:])
    model, rivals = ("outlook", RIVALS_OF_OUTLOOK) if has_terms else ("blend", RIVALS)
    print_row("Data", *rivals, "In interval, %", "Beyond VaR, %")
    print_row(*["---"] * (len(rivals) + 3))
    ratios: dict[str, list[float]] = {rival: [] for rival in rivals}
    for path in map(Path, files):
        horizons = backtest(program, path, arguments[split + 1 :])
        cells = []
        for rival in rivals:
            own = [result["qlike"][model] / result["qlike"][rival] for result in horizons]
            ratios[rival] += own
            cells.append(" ".join(f"**{r:.2f}**" if r > 1 else f"{r:.2f}" for r in own))
        for key, places in (("interval", 0), ("value_at_risk", 1)):
            cells.append(" ".join(f"{100 * h['coverage'][key]:.{places}f}" for h in horizons))
        print_row(stem(path), *cells)
    print_row("Geometric mean", *(f"{geometric_mean(ratios[r]):.3f}" for r in rivals), "", "")


if __name__ == "__main__":
    main()
