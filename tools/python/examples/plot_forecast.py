"""Plots half-hour volatility forecasts and flags: plot_forecast.py PICTURE.png [TICKS]

Without a file of ticks it uses a simulated market. Needs matplotlib.
"""

import sys

import matplotlib.pyplot as plt

import wavevol


def main(picture: str, path: str | None = None) -> None:
    source = path or wavevol.simulate("market", symbols=1, duration="4d", rate=0.5)
    events = wavevol.replay(source, horizons="30m")
    events = events[events["symbol"] == events["symbol"].iloc[0]]
    forecasts = events[events["type"] == "forecast"]
    low, high = (
        100 * (forecasts[key] * forecasts["year_seconds"] / forecasts["seconds"]) ** 0.5
        for key in ("variance_q05", "variance_q95")
    )
    figure, axes = plt.subplots(figsize=(11, 4), layout="constrained")
    axes.fill_between(forecasts["time"], low, high, alpha=0.25, label="90% band")
    axes.plot(forecasts["time"], 100 * forecasts["volatility"], linewidth=1, label="forecast")
    for label, state, style in (("jump", "confirmed", "r^"), ("burst", "started", "k|")):
        times = events.loc[events["state"] == state, "time"]
        axes.plot(times, [0] * len(times), style, label=label)
    axes.set(xlabel="time, UTC", ylabel="volatility, % a year")
    axes.legend()
    figure.savefig(picture)


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    main(*sys.argv[1:])
