// One symbol's page.

import { axisOfPlaces, linearAxis, logAxis } from "./axes.js";
import { Chart, explain } from "./chart.js";
import { stamp } from "./clock.js";
import { NONE, age, byId, duration, element, fill, labelled, percent, price, statePill, times } from "./format.js";
import { showTerms } from "./terms.js";
import { Timeline, clearTimeline, isLog, showToolbar, timeOfFlag } from "./timeline.js";

/** @typedef {import("./api.js").SymbolCharts} Charts */
/** @typedef {import("./api.js").Curve} Curve */

/** Outcomes can be zero, so a log axis ends at this share of the band's low edge. */
const LEAST_OUTCOME = 0.4;
const MODEL_COLOURS = ["accent", "second", "good"];

/** @param {Curve} shares */
const inPercent = (shares) => shares.map((share) => (share === null ? null : 100 * share));

/** @param {number} ratio Of the energy to its mean. */
function heat(ratio) {
  const share = Math.min(1, Math.max(0, (Math.log2(ratio) + 2) / 5));
  return `hsl(${235 + 175 * share} ${55 + 40 * share}% ${16 + 46 * share}%)`;
}

/**
 * Each draws its chart, or returns the reason why it cannot.
 * @type {Record<string, (id: string, charts: Charts, timeline: Timeline) => string | void>}
 */
const OVER_TIME = {
  price(id, { price: prices, marks }, timeline) {
    const placed = marks.map(([began, landing, type, key]) => {
      // A flag tells when its move began, and its mark belongs where the move ended.
      const [first, last] = [began + 1, timeOfFlag(key) ?? began].map((time) => timeline.indexFrom(time));
      const misses = prices.slice(first, Math.max(first, last) + 1).map((own) => Math.abs(own - landing));
      return { place: timeline.places[first + misses.indexOf(Math.min(...misses))], landing, type, key };
    });
    const inSight = placed.filter(({ place }) => place >= timeline.low && place <= timeline.high);
    const up = linearAxis([...timeline.inSight(prices), ...inSight.map((mark) => mark.landing)], "price");
    const chart = timeline.chart(id, up, (at) => [labelled("price", price(prices[at])), element("span", "bad", "● jump"), element("span", "accent", "● burst")]);
    chart.line(timeline.places, prices, "text", 1.2);
    // Jumps come last, since one move can be both.
    for (const { place, landing, type, key } of inSight.sort((a, b) => a.type.localeCompare(b.type))) {
      chart.mark(place, landing, type === "jump" ? "bad" : "accent", (inSight.length > 60 ? 2.4 : 4) * (type === "jump" ? 0.85 : 1.1));
      if (key !== null) timeline.link(chart, place, key);
    }
  },

  forecast(id, { volatilities, horizons, horizon, low, high, realized }, timeline) {
    const [middle, lows, highs, outcomes] = [volatilities[horizons.indexOf(horizon)], low, high, realized].map(inPercent);
    if (middle.every((value) => value === null)) return "Of a warm-up, only the shortest horizon is kept.";
    const band = [middle, lows, highs].flatMap((curve) => timeline.inSight(curve));
    const least = LEAST_OUTCOME * Math.min(...timeline.inSight(lows).map((value) => value || Infinity));
    const covered = [...band, ...timeline.inSight(outcomes).filter((value) => (value ?? 0) > least)];
    const up = isLog() ? logAxis(covered, "% a year") : linearAxis([0, ...covered], "% a year");
    const chart = timeline.chart(id, up, (at) => [
      ...horizons.map((own, index) => labelled(duration(own), percent(volatilities[index][at]), own === horizon ? "accent" : "quiet")),
      labelled("band", `${percent(low[at])} to ${percent(high[at])}`),
      labelled("outcome", percent(realized[at]), "second"),
    ]);
    chart.band(timeline.places, lows, highs);
    chart.line(timeline.places, outcomes, "second", timeline.places.length > 400 ? 0.6 : 1);
    chart.line(timeline.places, middle, "accent");
  },

  scalogram(id, { scalogram }, timeline) {
    if (scalogram.length === 0) return "This needs a few more bars.";
    const { places, step } = timeline;
    const scales = scalogram.map((_, level) => duration((step / 1000) * 2 ** level));
    const up = axisOfPlaces(scales, "scale; brighter is more", 0.5);
    const chart = timeline.chart(id, up, (at) => scales.map((scale, level) => labelled(scale, times(scalogram[level][at]))));
    scalogram.forEach((ratios, level) => ratios.forEach((ratio, at) => ratio !== null && chart.cell(places[at - 1], places[at], level, heat(ratio))));
  },

  loss(id, { loss_saved }, timeline) {
    if (loss_saved === null) return "This needs every bar; zoom in.";
    if (loss_saved.every((value) => value === null)) return "This needs 50 bars, and forecasts that are ready.";
    const up = linearAxis([0, ...timeline.inSight(loss_saved)], "QLIKE, summed");
    const chart = timeline.chart(id, up, (at) => [labelled("saved", loss_saved[at]?.toFixed(2) ?? NONE, "good")]);
    chart.line([timeline.low, timeline.high], [0, 0], "quiet", 1);
    chart.line(timeline.places, loss_saved, "good");
  },

  memory(id, { memory, time }, timeline) {
    if (memory.length === 0) return "No model was fitted in this period.";
    const models = [...new Set(memory.map((fit) => fit[1]))].sort().map((model) => memory.filter((fit) => fit[1] === model));
    const chart = timeline.chart(id, linearAxis([0, 0.5, ...memory.map((fit) => fit[2])], "d"), (at) => models.map((fits, index) => {
      const d = fits.filter((fit) => fit[0] <= time[at]).at(-1)?.[2];
      return labelled(fits[0][1].toUpperCase(), d?.toFixed(3) ?? NONE, MODEL_COLOURS[index]);
    }));
    models.forEach((fits, index) => {
      const places = [...fits.map((fit) => timeline.place(fit[0])), timeline.high];
      chart.line(places, [...fits, fits[fits.length - 1]].map((fit) => fit[2]), MODEL_COLOURS[index]);
    });
  },
};

/** @param {Charts} charts */
function drawPattern({ pattern, zone }) {
  if (pattern === null) return explain("pattern", "Only the monitor that learns it can show this.");
  if (pattern.length < 2) return explain("pattern", "None has been learned.");
  const factors = pattern.map(([, factor]) => Math.sqrt(factor));
  const labels = pattern.map(([minute]) => new Date(60_000 * minute).toISOString().slice(11, 16));
  const axis = axisOfPlaces(labels, zone ?? "", 0.5);
  /** @param {number} most */
  const ticks = (most) => {
    const options = [30, 60, 120, 180, 360, 720].map((step) => axis.ticks(Infinity).filter(([at]) => pattern[at][0] % step === 0));
    return options.find((marks) => marks.length <= most && marks.length > 1) ?? axis.ticks(most);
  };
  new Chart("pattern", { ...axis, ticks }, linearAxis([0, ...factors], "× mean volatility")).line(factors.map((_, at) => at), factors, "accent");
}

/** @param {import("./api.js").Row | undefined} row */
export function showSymbolFacts(row) {
  fill(byId("facts"), !row ? [element("span", "quiet", "The monitor is not following this symbol.")] : [
    statePill(row),
    labelled("last tick", row.age !== null ? `${age(row.age)} ago` : row.last_tick === null ? NONE : stamp(row.last_tick)),
    labelled("price", price(row.price)),
    labelled("volatility", percent(row.volatility)),
    labelled("of normal", times(row.relative)),
  ]);
}

/** @param {Charts} charts */
export function showSymbol(charts) {
  showToolbar(charts.horizons.map((own) => [String(own), duration(own)]), String(charts.horizon));
  showTerms(charts);
  drawPattern(charts);
  if (charts.extent === null || charts.time.length < 2) {
    clearTimeline();
    const isBeyond = charts.extent !== null && charts.extent[1] > charts.extent[0];
    return Object.keys(OVER_TIME).forEach((id) => explain(id, isBeyond ? "The history has no bars in this period." : "Waiting for bars."));
  }
  new Timeline({ ...charts, extent: charts.extent }, (timeline) => {
    for (const [id, draw] of Object.entries(OVER_TIME)) {
      const reason = draw(id, charts, timeline);
      if (reason) explain(id, reason);
    }
  }).draw();
}
