// The panels of health and latency, and the list of portfolios.

import { pageOf } from "./address.js";
import { shortStamp } from "./clock.js";
import { amount, byId, count, duration, element, fill, fillTable, link, pill, reachName, tone } from "./format.js";
import { portfolioPill } from "./portfolio.js";

/** @typedef {import("./api.js").Health} Health */

/** @param {Health} health */
export function showHealth(health) {
  const counts = /** @type {const} */ (["ticks", "rejected", "cleaned", "dropped", "reconnects", "subscribers"]);
  fill(byId("problems"), health.problems.map((problem) => element("li", "bad", problem)));
  fillTable("health", [], [
    ...health.feeds.map(([name, state]) => [`feed ${name}`, pill(state.replace("_", " "), tone(state))]),
    ...counts.slice(0, health.mode === "live" ? undefined : 3).map((key) => [key, count(health[key])]),
    ["history", health.history],
  ]);
  byId("timings").hidden = health.mode !== "live" || health.latencies.length === 0;
  fillTable("latency", ["stage", "p50", "p99", "p99.9"], health.latencies.map(([stage, nanos]) => [stage, ...nanos.map((own) => duration(own / 1e9))]));
}

/** @param {Health} health */
export function showPortfolios({ portfolios }) {
  byId("books").hidden = portfolios.length === 0;
  fillTable("portfolios", ["portfolio", "", "ahead", "sigma", "99% VaR", "members", "as of"], portfolios.flatMap((own) => own.risks.filter((risk, at) => risk.sigma > 0 || at === own.risks.length - 1).slice(0, 1).map((risk) => [
    link(pageOf({ portfolio: own.name }), own.name), portfolioPill(own), reachName(risk), amount(risk.sigma), amount(risk.value_at_risk_99), count(own.members), shortStamp(own.time),
  ])));
}
