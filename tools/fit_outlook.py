#!/usr/bin/env python3
"""Fits the outlook's pooled coefficients, and writes them as Rust to standard output.

    fit_outlook.py WAVEVOL --daily FILE... --minute FILE_OR_FOLDER... [--leave-out]

Daily files have the columns date,close, and the others one-minute bars with time,close. A folder
is a panel of related instruments, and weighs as two. A file's market zone comes from a zones.json
beside it. Needs NumPy, pandas and SciPy.

Standard error gets each market's loss over that of the starting values. With --leave-out, it also
gets that of a fit without the market.
"""

import argparse
import json
import subprocess
import sys
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.optimize import minimize

Array = NDArray[np.float64]

# These three follow src/monitor/forecast/outlook.
KNOTS = 0.04 * 5.0 ** np.arange(7)
SIGNALS = 19
MAX_LOG_CORRECTION = 1.6

DAILY_TERMS = ["1day", "5days", "10days", "30days", "60days", "120days", "250days"]
MINUTE_TERMS = ["close", "1day", "2days", "5days", "10days", "21days"]
DAILY_WEIGHTS = np.array([0, 1, 1, 0, 1, 1, 1, 1]) / 6
NEAR_WEIGHTS = np.array([1, 1, 0, 1, 1, 0.5, 0, 0]) / 4.5
# Minute bars span a year at most. At each knot, this share of their start is the daily fit, which
# alone can tell what earlier years say.
DAILY_SHARE = np.array([0, 0, 0.1, 0.25, 0.5, 1, 1])
SIGNALS_OF_YEARS = [10, 11]
# The penalties on leaving the start, and on differing from the next knot.
DAILY_PENALTIES = (0.0002, 0.0005)
MINUTE_PENALTIES = (0.001, 0.002)
PANEL_WEIGHT = 2.0
LEAST_DAYS = 15
ROWS_PER_FILE = 3000


@dataclass
class Sample:
    """One file. The last three have a column for each term, with NaN where the file ends first."""

    name: str
    market: str
    weight: float
    inputs: Array
    signals: Array
    leads: Array
    variances: Array
    returns: Array


@dataclass
class Fit:
    """Each has a row for each knot."""

    weights: Array
    corrections: Array


def log_prices(path: Path, is_daily: bool) -> tuple[NDArray[np.int64], Array]:
    """At the end of each date, or of each five minutes that have a bar."""
    bars = pd.read_csv(path)
    starts = pd.to_datetime(bars["date" if is_daily else "time"], utc=True)
    step = "1D" if is_daily else "5min"
    last = bars["close"].groupby(starts.dt.floor(step) + pd.Timedelta(step)).last()
    ends = pd.DatetimeIndex(last.index).tz_convert(None).as_unit("ns")
    return ends.to_numpy().view(np.int64), np.log(last.to_numpy())


def load(program: str, path: Path, market: str, weight: float, is_daily: bool) -> Sample:
    name = path.name.split(".")[0]
    zones = path.with_name("zones.json")
    zone = json.loads(zones.read_text()).get(name, "UTC") if zones.exists() else "UTC"
    terms = ",".join(DAILY_TERMS if is_daily else MINUTE_TERMS)
    command = [program, "outlook-features", str(path), "--market-tz", zone, "--terms", terms]
    lines = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout.splitlines()
    events = [own for own in map(json.loads, lines) if own["row"]["seen_days"] >= LEAST_DAYS]
    # An odd stride does not fall in step with the time of day.
    events = events if is_daily else events[:: len(events) // ROWS_PER_FILE | 1]
    rows = [event["row"] for event in events]

    times, prices = log_prices(path, is_daily)
    totals = np.cumsum(np.diff(prices, prepend=prices[0]) ** 2)
    untils = np.array([[term[0] for term in row["terms"]] for row in rows])
    first = times.searchsorted([[event["time_ns"]] for event in events], "right") - 1
    last = times.searchsorted(untils, "right") - 1
    is_known = np.where((untils <= times[-1]) & (last > first), 1.0, np.nan)
    return Sample(
        name=name,
        market=market,
        weight=weight,
        inputs=np.array([row["inputs"] for row in rows]),
        signals=np.array([row["signals"] for row in rows]),
        leads=np.array([[term[1] for term in row["terms"]] for row in rows]),
        variances=(totals[last] - totals[first]) * is_known,
        returns=(prices[last] - prices[first]) * is_known,
    )


def knot_shares(leads: Array) -> Array:
    """The days up to each lead that fall to each knot. Levels are linear in the lead's log."""
    grid = np.geomspace(1e-4, 1000, 4000)
    shares = []
    for tent in np.eye(len(KNOTS)):
        level = np.interp(np.log(grid), np.log(KNOTS), tent)
        shares.append(np.interp(leads, grid, np.cumsum(level * np.gradient(grid))))
    return np.stack(shares, axis=-1)


def levels(fit: Fit, inputs: Array, signals: Array) -> Array:
    correction = np.clip(signals @ fit.corrections.T, -MAX_LOG_CORRECTION, MAX_LOG_CORRECTION)
    return np.asarray(inputs @ fit.weights.T * np.exp(correction))


def forecasts(fit: Fit, sample: Sample) -> Array:
    by_knot = levels(fit, sample.inputs, sample.signals)
    return np.asarray(np.einsum("rtk,rk->rt", knot_shares(sample.leads), by_knot) + 1e-30)


def losses(fit: Fit, sample: Sample) -> Array:
    """The mean QLIKE of each term."""
    outcome, forecast = sample.variances, forecasts(fit, sample)
    floored = np.maximum(outcome, 0.01 * np.nanmean(outcome, axis=0))
    return np.asarray(np.nanmean(outcome / forecast + np.log(forecast / floored) - 1, axis=0))


def solve(samples: list[Sample], start: Fit, free: Array, penalties: tuple[float, float]) -> Fit:
    """Minimises the mean over files and terms of the loss relative to that of `start`."""
    weights = []
    for own in samples:
        is_known = ~np.isnan(own.variances)
        weights.append(own.weight * is_known / is_known.sum(axis=0) / losses(start, own))
    weight = np.concatenate(weights)
    weight /= weight.sum()
    inputs = np.concatenate([own.inputs for own in samples])
    signals = np.concatenate([own.signals for own in samples])
    outcome = np.nan_to_num(np.concatenate([own.variances for own in samples]))
    shares = knot_shares(np.concatenate([own.leads for own in samples]))
    ridge, smoothing = penalties

    def with_steps(flat: Array) -> Fit:
        return replace(start, corrections=start.corrections + free * flat.reshape(free.shape))

    def objective(flat: Array) -> tuple[float, Array]:
        fit, step = with_steps(flat), flat.reshape(free.shape)
        by_knot = levels(fit, inputs, signals)
        forecast = np.einsum("rtk,rk->rt", shares, by_knot) + 1e-30
        slope = np.einsum("rt,rtk->rk", weight * (1 - outcome / forecast) / forecast, shares)
        is_free = np.abs(signals @ fit.corrections.T) < MAX_LOG_CORRECTION
        bends = np.diff(step, axis=0)
        value = np.sum(weight * (outcome / forecast + np.log(forecast)))
        value += 0.5 * (ridge * np.sum(step**2) + smoothing * np.sum(bends**2))
        gradient = free * ((slope * by_knot * is_free).T @ signals) + ridge * step
        gradient -= smoothing * np.diff(bends, axis=0, prepend=0, append=0)
        return float(value), gradient.ravel()

    options = {"ftol": 1e-12, "gtol": 1e-6, "maxiter": 500}
    found = minimize(objective, np.zeros(free.size), jac=True, method="L-BFGS-B", options=options)
    return with_steps(found.x)


def daily_start() -> tuple[Fit, Array]:
    corrections = np.zeros((len(KNOTS), SIGNALS))
    return Fit(np.tile(DAILY_WEIGHTS, (len(KNOTS), 1)), corrections), np.ones_like(corrections)


def minute_start(daily: Fit) -> tuple[Fit, Array]:
    share = DAILY_SHARE[:, None]
    free = np.tile(share < 1, SIGNALS).astype(np.float64)
    free[:, SIGNALS_OF_YEARS] = 0
    weights = (1 - share) * NEAR_WEIGHTS + share * daily.weights
    return Fit(weights, share * daily.corrections), free


def tails(fit: Fit, samples: list[Sample], knot: float) -> list[float]:
    """From the terms that are about as long as the knot's lead."""
    parts = []
    for own in samples:
        is_near = (np.abs(np.log(own.leads / knot + 1e-9)) < 0.5) & ~np.isnan(own.variances)
        forecast = forecasts(fit, own)[is_near]
        weight = np.full(len(forecast), own.weight / max(len(forecast), 1))
        parts.append(
            [own.variances[is_near] / forecast, own.returns[is_near] / forecast**0.5, weight]
        )
    ratios, moves, weights = np.concatenate(parts, axis=1)

    def quantile(values: Array, share: float) -> float:
        return float(np.quantile(values, share, weights=weights, method="inverted_cdf"))

    def shortfall(values: Array) -> float:
        is_beyond = values >= quantile(values, 0.975)
        return float(np.average(values[is_beyond], weights=weights[is_beyond]))

    interval = [max(quantile(ratios, 0.05), 1e-3), quantile(ratios, 0.95)]
    return interval + [
        quantile(-moves, 0.99),
        quantile(moves, 0.99),
        shortfall(-moves),
        shortfall(moves),
    ]


def pooled(
    samples: list[Sample],
    start: tuple[Fit, Array],
    penalties: tuple[float, float],
    leaves_out: bool,
) -> Fit:
    """Also reports each market's losses."""
    fit = solve(samples, *start, penalties)
    for market in dict.fromkeys(own.market for own in samples):
        fits = {"fitted": fit}
        if leaves_out:
            others = [own for own in samples if own.market != market]
            fits["left out"] = solve(others, *start, penalties)
        members = [own for own in samples if own.market == market]
        for label, each in fits.items():
            ratios = [np.log(losses(each, own) / losses(start[0], own)) for own in members]
            print(
                f"{market:14}{label:9}", np.exp(np.mean(ratios, axis=0)).round(2), file=sys.stderr
            )
    return fit


def rust(name: str, fit: Fit, all_tails: list[list[float]]) -> str:
    def numbers(values: Array | list[float]) -> str:
        return "[" + ", ".join(f"{round(value, 3) + 0.0:.3f}" for value in values) + "]"

    knots = (
        f"    Knot {{\n        weights: {numbers(weights)},\n"
        f"        correction: {numbers(correction)},\n        tails: {numbers(own)},\n    }},\n"
        for weights, correction, own in zip(fit.weights, fit.corrections, all_tails, strict=True)
    )
    return f"#[rustfmt::skip]\npub(super) const {name}: Table = [\n{''.join(knots)}];"


def load_minutes(program: str, path: Path) -> list[Sample]:
    files = sorted(path.glob("*.csv*")) if path.is_dir() else [path]
    weight = PANEL_WEIGHT / len(files) if path.is_dir() else 1.0
    return [load(program, file, path.name.split(".")[0], weight, False) for file in files]


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("program")
    parser.add_argument("--daily", type=Path, nargs="+", required=True)
    parser.add_argument("--minute", type=Path, nargs="+", required=True)
    parser.add_argument("--leave-out", action="store_true")
    given = parser.parse_args()
    days = [load(given.program, path, path.stem, 1.0, True) for path in given.daily]
    minutes = [own for path in given.minute for own in load_minutes(given.program, path)]

    daily = pooled(days, daily_start(), DAILY_PENALTIES, given.leave_out)
    intraday = pooled(minutes, minute_start(daily), MINUTE_PENALTIES, given.leave_out)
    # Daily bars say nothing of less than a day, and decades hold too few outcomes of years.
    daily_tails = [tails(daily, days, knot) for knot in np.clip(KNOTS, 1, 125)]
    # A year holds too few independent months for a tail.
    near_tails = [tails(intraday, minutes, knot) for knot in KNOTS[KNOTS < 20]]
    print(
        "//! Written by `tools/fit_outlook.py`. `docs/outlook.md` says what they were fitted on.\n"
    )
    print("#![allow(clippy::approx_constant)]\n")
    print("use super::curve::{Knot, Table};\n")
    print(rust("INTRADAY", intraday, near_tails + daily_tails[len(near_tails) :]), end="\n\n")
    print(rust("DAILY", daily, daily_tails))


if __name__ == "__main__":
    main()
