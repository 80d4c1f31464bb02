"""From ticks to a portfolio's value at risk: portfolio_risk.py PICTURE.png

It simulates three correlated instruments, feeds an engine one day at a time, and plots the 99%
value at risk beside what the portfolio went on to gain or lose. Needs matplotlib.
"""

import pickle
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import wavevol

# Signed exposures, in dollars.
WEIGHTS = {"ALPHA": 2_000_000.0, "BRAVO": -500_000.0, "CHARLIE": 1_500_000.0}
HORIZON = pd.Timedelta("30min")


def forecasts_of(ticks: pd.DataFrame) -> pd.DataFrame:
    """The portfolio's events, with a row for the horizon and one for each term."""
    engine = wavevol.Engine(
        portfolios={"book": WEIGHTS}, horizons=[HORIZON], terms=["1day"], events="portfolio"
    )
    days: list[pd.DataFrame] = []
    for _, day in ticks.groupby(ticks["time"].dt.date):
        days.append(engine.replay(day))
        # A daily job would keep this in a file overnight.
        engine = pickle.loads(pickle.dumps(engine))
    return pd.concat(days).set_index("time")


def outcomes_of(ticks: pd.DataFrame) -> "pd.Series[float]":
    """The gain over the horizon that starts at each multiple of it."""
    closes = ticks.set_index("time").groupby("symbol")["price"].resample(HORIZON).last().unstack(0)
    # A row holds the last prices of the period that it starts.
    return closes.apply(np.log).diff().dot(pd.Series(WEIGHTS))


def main(picture: str) -> None:
    ticks = wavevol.simulate("market", duration="14d", rate=0.2, correlation=0.6, cojumps_per_day=1)
    events = forecasts_of(ticks)
    risk = events[events["seconds"].notna() & events["ready"]]
    daily = events[events["term"].notna() & events["terms_ready"]]
    scored = risk.join(outcomes_of(ticks).rename("gain"), how="inner")
    beyond = scored[-scored["gain"] > scored["value_at_risk_99"]]
    print(f"{len(beyond)} of {len(scored)} losses passed the 99% value at risk")

    figure, (top, middle, bottom) = plt.subplots(3, figsize=(11, 9), sharex=True, layout="tight")
    top.plot(scored["gain"] / 1e3, ".", color="grey", markersize=3, label="gain that followed")
    top.plot(-risk["value_at_risk_99"] / 1e3, linewidth=1, label="99% value at risk")
    top.plot(beyond["gain"] / 1e3, "rv", label="loss beyond it")
    top.set(title="Over 30 minutes")
    for symbol in WEIGHTS:
        middle.plot(risk[f"contributions_{symbol}"] / 1e3, linewidth=1, label=symbol)
    middle.set(title="Each member's contribution to sigma")
    bottom.plot(daily["value_at_risk_99"] / 1e3, label="99% value at risk")
    bottom.plot(daily["expected_shortfall_975"] / 1e3, label="97.5% expected shortfall")
    bottom.set(title="Over one day", xlabel="time, UTC")
    for axes in (top, middle, bottom):
        axes.set(ylabel="thousand dollars")
        axes.legend(loc="upper left")
    figure.savefig(picture)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(sys.argv[1])
