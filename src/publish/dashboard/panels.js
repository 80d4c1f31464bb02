// The panels beside both pages: jumps and bursts, health and latency.

import { byId, clock, count, duration, element, move, pageOf, tone } from "./format.js";

/** @typedef {import("./api.js").Flag} Flag */

const FLAGS_SHOWN = 12;
const OPEN = ["provisional", "started"];
/** @type {Record<string, string>} */
const LABELS = { started: "bursting", ended: "burst" };

/** @type {Flag[]} */
let shown = [];

/** @param {Flag} flag */
function flagLine(flag) {
  const link = element(
    "a", "",
    element("span", "quiet", clock((flag.at_ns ?? flag.from_ns ?? 0) / 1e6)),
    element("span", "name", flag.symbol),
    element("span", "number", move(flag.return)),
    element("span", "number quiet", `${Math.abs(flag.score).toFixed(Math.abs(flag.score) < 100 ? 1 : 0)}σ`),
    element("span", `number ${tone(flag.state)}`, LABELS[flag.state] ?? flag.state),
  );
  link.setAttribute("href", pageOf(flag.symbol));
  return element("li", "", link);
}

/**
 * @param {Flag[]} flags Oldest first.
 * @param {boolean} isFresh Whether they replace those shown.
 */
export function showFlags(flags, isFresh) {
  if (isFresh) shown = [];
  for (const flag of flags) {
    const at = shown.findIndex((old) => old.symbol === flag.symbol && old.epoch === flag.epoch && old.type === flag.type && old.id === flag.id);
    if (at < 0) shown = [flag, ...shown.slice(0, FLAGS_SHOWN - 1)];
    else if (OPEN.includes(shown[at].state)) shown[at] = flag;
  }
  byId("jumps").replaceChildren(...shown.map(flagLine));
}

/** @param {...(Node | string)} cells */
const line = (...cells) => element("tr", "", ...cells.map((cell) => element("td", "", cell)));

/** @param {import("./api.js").Health} health */
export function showHealth(health) {
  byId("problems").replaceChildren(...health.problems.map((problem) => element("li", "bad", problem)));
  byId("health").replaceChildren(
    ...health.feeds.map(([name, state]) => line(`feed ${name}`, element("span", `pill ${tone(state)}`, state.replace("_", " ")))),
    .../** @type {const} */ (["ticks", "rejected", "cleaned", "dropped", "reconnects", "subscribers"]).map((key) => line(key, count(health[key]))),
  );
  byId("latency").replaceChildren(
    line("stage", "p50", "p99", "p99.9"),
    ...health.latencies.map(([stage, nanos]) => line(stage, ...nanos.map((each) => duration(each / 1e9)))),
  );
}
