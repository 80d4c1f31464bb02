// The panels beside both pages: jumps, health and latency.

import { byId, clock, count, duration, element, move, pageOf, tone } from "./format.js";

/** @typedef {import("./api.js").Jump} Jump */

const JUMPS_SHOWN = 12;

/** @type {Jump[]} */
let shown = [];

/** @param {Jump} jump */
function jumpLine(jump) {
  const link = element(
    "a", "",
    element("span", "quiet", clock(jump.at_ns / 1e6)),
    element("span", "name", jump.symbol),
    element("span", "number", move(jump.return)),
    element("span", "number quiet", `${Math.abs(jump.score).toFixed(Math.abs(jump.score) < 100 ? 1 : 0)}σ`),
    element("span", `number ${tone(jump.state)}`, jump.state),
  );
  link.setAttribute("href", pageOf(jump.symbol));
  return element("li", "", link);
}

/**
 * @param {Jump[]} jumps Oldest first.
 * @param {boolean} isFresh Whether they replace those shown.
 */
export function showJumps(jumps, isFresh) {
  if (isFresh) shown = [];
  for (const jump of jumps) {
    const at = shown.findIndex((old) => old.symbol === jump.symbol && old.epoch === jump.epoch && old.id === jump.id);
    if (at < 0) shown = [jump, ...shown.slice(0, JUMPS_SHOWN - 1)];
    else if (shown[at].state === "provisional") shown[at] = jump;
  }
  byId("jumps").replaceChildren(...shown.map(jumpLine));
}

/** @param {...(Node | string)} cells */
const line = (...cells) => element("tr", "", ...cells.map((cell) => element("td", "", cell)));

/** @param {import("./api.js").Health} health */
export function showHealth(health) {
  byId("problems").replaceChildren(...health.problems.map((problem) => element("li", "bad", problem)));
  byId("health").replaceChildren(
    ...health.feeds.map(([name, state]) => line(`feed ${name}`, element("span", `pill ${tone(state)}`, state.replace("_", " ")))),
    .../** @type {const} */ (["ticks", "rejected", "dropped", "reconnects", "subscribers"]).map((key) => line(key, count(health[key]))),
  );
  byId("latency").replaceChildren(
    line("stage", "p50", "p99", "p99.9"),
    ...health.latencies.map(([stage, nanos]) => line(stage, ...nanos.map((each) => duration(each / 1e9)))),
  );
}
