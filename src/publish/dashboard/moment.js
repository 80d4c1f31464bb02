// One flag, with each horizon's forecast before it and after it.

import { changed } from "./address.js";
import { inMillis, stamp, zoneName } from "./clock.js";
import { alertValue, beganAt, flagName } from "./flags.js";
import { NONE, amount, byId, fillTable, move, percent, price, size, times } from "./format.js";
import { entryName } from "./terms.js";

/** @typedef {import("./api.js").Entry} Entry */
/** @typedef {import("./api.js").Forecast} Forecast */

const MEMBERS_NAMED = 8;

/** @param {import("./api.js").Flag} flag */
function describe(flag) {
  if (flag.type === "alert") return `${flag.name}: ${flag.field} ${alertValue(flag, flag.value)}, against ${alertValue(flag, flag.threshold)}`;
  if (flag.type === "cojump") {
    const named = flag.members.slice(0, MEMBERS_NAMED).map((own) => `${own.symbol} ${move(own.return)}`);
    return `${amount(flag.return)} from ${named.join(", ")}${flag.members.length > MEMBERS_NAMED ? ", …" : ""}`;
  }
  return `${move(flag.return)} to ${price(flag.price)}, ${Math.abs(flag.score).toFixed(1)}σ`;
}

/** @param {?Forecast} event */
const entriesOf = (event) => [...(event?.horizons ?? []), ...(event?.terms ?? [])];

/** @param {[?Forecast, ?Forecast]} pair */
function rowsOf(pair) {
  const isPortfolio = pair.some((event) => event?.type === "portfolio");
  const names = [...new Set(pair.flatMap(entriesOf).map(entryName))];
  return names.map((name) => {
    const [before, after] = pair.map((event) => entriesOf(event).find((entry) => entryName(entry) === name));
    /** @param {(entry: Entry) => string} text */
    const both = (text) => [before, after].map((entry) => (entry ? text(entry) : NONE));
    return [
      name,
      ...both((entry) => (isPortfolio ? amount(entry.sigma) : percent(entry.volatility))),
      times(before?.sigma && after ? (after.volatility ?? after.sigma) / (before.volatility ?? before.sigma) : null),
      ...both((entry) => (isPortfolio ? amount : size)(entry.value_at_risk_99)),
    ];
  });
}

/**
 * @param {?import("./api.js").Moment} moment
 * @param {boolean} isAsked Whether the address names one.
 */
export function showMoment(moment, isAsked) {
  byId("moment").hidden = !isAsked;
  byId("moment-close").setAttribute("href", changed({ flag: null }));
  const pairs = moment?.pairs ?? [];
  const level = pairs[0]?.some((event) => event?.type === "portfolio") ? "sigma" : "volatility";
  fillTable("moment-table", ["ahead", `${level} before`, "after", "change", "99% VaR before", "after"], pairs.flatMap(rowsOf));
  if (moment === null) {
    byId("moment-title").textContent = "The history does not have this event.";
    byId("moment-note").textContent = "";
    return;
  }
  const { event } = moment;
  const name = event.type === "alert" ? `alert ${event.state}` : flagName(event);
  byId("moment-title").textContent = `${stamp(beganAt(event))} · ${name} · ${describe(event)}`;
  const [before, after] = (pairs[0] ?? [null, null]).map((own) => (own ? stamp(inMillis(own.time_ns)) : "none"));
  const logReturn = ["jump", "burst"].includes(event.type) ? ` The log return is ${event.return.toFixed(6)}.` : "";
  byId("moment-note").textContent = `Forecast before: ${before}; after: ${after}. Reported at ${stamp(inMillis(event.time_ns))}, ${zoneName()}.${logReturn}`;
}
