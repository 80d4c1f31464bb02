// One symbol's page. Its charts count bars, so breaks between sessions take no room.

import { Chart, axisOfPlaces, axisOver, colour, explain } from "./chart.js";
import { byId, clock, date, duration, element, percent, price, statePill, times } from "./format.js";

/** @typedef {import("./api.js").Past} Past */

const DAY_MS = 86_400_000;
const YEARLY = "% a year";

const ROUND_SECONDS = [1, 5, 15, 30, 60, 120, 300, 600, 1800, 3600, 7200, 14_400, 21_600, 43_200, 86_400];

/**
 * Marks the first place in each round step of time, as far as the marks leave each other room.
 * @param {number[]} stamps
 * @param {string} [unit]
 */
function timeAxis(stamps, unit = "time, UTC") {
  const span = stamps[stamps.length - 1] - stamps[0];
  /** @param {number} time */
  const label = (time) => {
    if (span > 20 * DAY_MS) return date(time);
    if (span > DAY_MS) return `${date(time).slice(5)} ${clock(time).slice(0, 5)}`;
    return clock(time).slice(0, span > DAY_MS / 24 ? 5 : 8);
  };
  const axis = axisOfPlaces(stamps.map(label), unit, 0.5);
  /** @param {number} most */
  const ticks = (most) => {
    const every = axis.ticks(Infinity);
    for (const step of ROUND_SECONDS.map((seconds) => 1000 * seconds)) {
      const marks = every.filter(([at]) => at > 0 && Math.floor(stamps[at] / step) > Math.floor(stamps[at - 1] / step));
      const haveRoom = marks.every(([at], index) => index === 0 || at - marks[index - 1][0] >= stamps.length / (most + 1));
      if (haveRoom && marks.length > 1) return marks;
    }
    return axis.ticks(most);
  };
  return { ...axis, ticks };
}

/** @param {number[]} shares */
const inPercent = (shares) => shares.map((share) => 100 * share);

/** @param {number} ratio Of the energy to its mean. */
function heat(ratio) {
  const share = Math.min(1, Math.max(0, (Math.log2(ratio) + 2) / 5));
  return `hsl(${235 + 175 * share} ${55 + 40 * share}% ${16 + 46 * share}%)`;
}

/**
 * Each draws its chart, or returns the reason why it cannot.
 * @type {Record<string, (id: string, past: Past) => string | void>}
 */
const CHARTS = {
  price(id, { time, price: prices, flags }) {
    const shown = flags.filter(([at]) => at >= time[0]);
    const chart = new Chart(id, timeAxis(time), axisOver([...prices, ...shown.map((flag) => flag[1])], "price"));
    chart.line(prices, "text", { width: 1.2 });
    for (const [at, landing, type] of shown) {
      const bar = time.findIndex((close) => close > at);
      chart.mark(bar < 0 ? time.length - 1 : bar, landing, type === "jump" ? "bad" : "accent");
    }
    chart.legend("burst", colour("accent"));
    chart.legend("jump", colour("bad"));
  },

  forecast(id, { time, forecast, low, high, realized, horizons }) {
    const outcomes = realized.map((share) => (share === null ? null : 100 * share));
    const chart = new Chart(id, timeAxis(time), axisOver([0, ...inPercent(high), ...outcomes], YEARLY));
    chart.band(inPercent(low), inPercent(high));
    chart.line(outcomes, "second", { width: 1 });
    chart.line(inPercent(forecast), "accent");
    chart.legend("outcome", colour("second"));
    chart.legend(`${duration(horizons[0].seconds)} ahead`, colour("accent"));
  },

  ahead(id, { horizons, year_seconds }) {
    /** @param {"variance_q05" | "variance_q95"} key */
    const edge = (key) => inPercent(horizons.map((each) => Math.sqrt((each[key] * year_seconds) / each.seconds)));
    const [low, high, middle] = [edge("variance_q05"), edge("variance_q95"), inPercent(horizons.map((each) => each.volatility))];
    const across = axisOfPlaces(horizons.map((each) => duration(each.seconds)), "horizon", 0.25);
    const chart = new Chart(id, across, axisOver([0, ...high, ...middle], YEARLY));
    chart.band(low, high);
    chart.line(middle, "accent");
    middle.forEach((value, at) => {
      chart.line([low[at], high[at]], "accent", { places: [at, at], width: 1 });
      chart.mark(at, value, "accent");
    });
  },

  scalogram(id, { time, scalogram, bar_seconds }) {
    if (scalogram.length === 0) return "This needs a few more bars.";
    const scales = scalogram.map((_, level) => duration(bar_seconds * 2 ** level));
    const chart = new Chart(id, timeAxis(time), axisOfPlaces(scales, "scale", 0.5));
    scalogram.forEach((ratios, level) => ratios.forEach((ratio, at) => ratio !== null && chart.cell(at, level, heat(ratio))));
    for (const ratio of [8, 3, 1, 0.25]) chart.legend(`${ratio}×`, heat(ratio));
  },

  memory(id, { memory }) {
    if (memory.length === 0) return "No model has been fitted yet.";
    const stamps = [...new Set(memory.map(([time]) => time))];
    const chart = new Chart(id, timeAxis(stamps), axisOver([0, 0.5, ...memory.map((fit) => fit[2])], "d"));
    [...new Set(memory.map((fit) => fit[1]))].sort().forEach((model, index) => {
      const [fits, name] = [memory.filter((fit) => fit[1] === model), ["accent", "second", "good"][index % 3]];
      chart.line(fits.map((fit) => fit[2]), name, { places: fits.map(([time]) => stamps.indexOf(time)) });
      chart.legend(model.toUpperCase(), colour(name));
    });
  },

  pattern(id, { pattern }) {
    if (pattern === null) return "Only the monitor that learns it can show this.";
    if (pattern.length === 0) return "None has been learned.";
    const factors = pattern.map(([, factor]) => Math.sqrt(factor));
    const across = timeAxis(pattern.map(([minute]) => 60_000 * minute), "the market's clock");
    new Chart(id, across, axisOver([0, ...factors], "× mean volatility")).line(factors, "accent");
  },

  loss(id, { time, loss_saved }) {
    const chart = new Chart(id, timeAxis(time), axisOver([0, ...loss_saved], "QLIKE, summed"));
    chart.line([0, 0], "quiet", { places: [0, time.length - 1], width: 1 });
    chart.line(loss_saved, "good");
  },
};

/** @param {Past} past */
function facts({ row, horizons }) {
  /** @type {[string, string][]} */
  const pairs = [["price", price(row.price)], ["against normal", times(row.relative)]];
  for (const each of horizons.slice(0, 1)) {
    pairs.push([`vol ${duration(each.seconds)}`, `${percent(each.volatility)}%`]);
    pairs.push(["99% VaR", `${(1e4 * each.value_at_risk_99).toFixed(1)} bp`]);
  }
  return [statePill(row), ...pairs.map(([name, text]) => element("span", "", element("span", "quiet", `${name} `), text))];
}

/**
 * @param {string} symbol
 * @param {?Past} past
 */
export function showSymbol(symbol, past) {
  byId("name").textContent = symbol;
  byId("facts").replaceChildren(...(past ? facts(past) : ["Nothing has been published for this symbol."]));
  for (const [id, draw] of Object.entries(CHARTS)) {
    const reason = past && past.time.length > 1 ? draw(id, past) : "Waiting for bars.";
    if (reason) explain(id, reason);
    byId(id).dataset.drawn = String(!reason);
  }
}
