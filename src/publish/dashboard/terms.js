// The term structure at the end of the period shown: the horizons and the outlook, as curves and in numbers.

import { axisOfPlaces, linearAxis } from "./axes.js";
import { Chart, explain } from "./chart.js";
import { inMillis, shortStamp } from "./clock.js";
import { byId, duration, fillTable, percent, size } from "./format.js";

/** @typedef {import("./api.js").Entry} Entry */
/** @typedef {import("./api.js").Forecast} Forecast */

/** @param {Entry} entry */
export const entryName = (entry) => entry.term ?? duration(entry.seconds ?? 0);

/**
 * The volatility at the low and the high quantile.
 * @param {Entry} entry
 */
const bandOf = (entry) => [entry.variance_q05, entry.variance_q95].map((own) => (entry.volatility ?? 0) * Math.sqrt(own / entry.variance || 0));

/**
 * @param {string} id
 * @param {?Forecast} event
 * @param {Entry[]} entries
 * @param {string} unit
 */
function drawCurve(id, event, entries, unit) {
  byId(`${id}-time`).textContent = event ? `as of ${shortStamp(inMillis(event.time_ns))}${event.ready ? "" : ", still warming up"}` : "";
  if (entries.length === 0) return explain(id, "None had been made by then.");
  const places = entries.map((_, at) => at);
  const middle = entries.map((entry) => 100 * (entry.volatility ?? 0));
  const [low, high] = [0, 1].map((side) => entries.map((entry) => 100 * bandOf(entry)[side]));
  const across = axisOfPlaces(entries.map(entryName), "with the 90% band", 0.25);
  const chart = new Chart(id, across, linearAxis([0, ...high, ...middle], unit));
  chart.band(places, low, high);
  chart.line(places, middle, "accent");
  middle.forEach((value, at) => {
    chart.line([at, at], [low[at], high[at]], "accent", 1);
    chart.mark(at, value, "accent");
  });
}

/** @param {import("./api.js").SymbolCharts} charts */
export function showTerms({ forecast, outlook }) {
  const horizons = forecast?.horizons ?? [];
  drawCurve("ahead", forecast, horizons, "% a trading year");
  fillTable("horizons", ["horizon", "volatility", "90% band", "sigma", "99% VaR"], horizons.map((own) => [
    entryName(own), percent(own.volatility), bandOf(own).map((edge) => (100 * edge).toFixed(1)).join("–"), size(own.sigma), size(own.value_at_risk_99),
  ]));
  const terms = [...(outlook?.terms ?? [])].sort((a, b) => (a.until_ns ?? 0) - (b.until_ns ?? 0));
  drawCurve("outlook", outlook, terms, "% a calendar year");
  fillTable("terms", ["term", "until", "volatility", "99% VaR", "97.5% ES"], terms.map((own) => [
    entryName(own), shortStamp(inMillis(own.until_ns ?? 0)).slice(5, 16), percent(own.volatility), size(own.value_at_risk_99), size(own.expected_shortfall_975),
  ]));
}
