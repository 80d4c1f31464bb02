// The list of jumps, bursts and alerts, with its filters and pages, and the alerts that are raised now.

import { choose, chosen, pageName, pageOf } from "./address.js";
import { inMillis, instant, stamp, zoneName } from "./clock.js";
import { amount, byId, count, element, fill, inputById, link, move, percent, size, times, tone } from "./format.js";

/** @typedef {import("./api.js").Flag} Flag */
/** @typedef {import("./api.js").Listed} Listed */

const DAY_MS = 86_400_000;
/** The list holds still for this long after the pointer has moved over it. */
const AIMING_MS = 2000;
/** @type {Record<string, string>} */
const NAMES = { confirmed: "jump", provisional: "jump?", started: "bursting", ended: "burst" };

/** @type {Set<string>} */
let portfolios = new Set();
/** @type {?string} */
let next = null;
/** @type {string[]} Where the newer pages begin. */
let newer = [];
let aimed = -Infinity;
let shownFor = "";

/** @param {Flag} flag */
export const flagName = (flag) => (flag.state ? (NAMES[flag.state] ?? flag.state) : "co-jump");

/** @param {Flag} flag */
export const beganAt = (flag) => inMillis(flag.at_ns ?? flag.from_ns ?? flag.time_ns);

/**
 * @param {Flag} alert
 * @param {number} value
 */
export function alertValue({ field, symbol }, value) {
  if (field === "variance" || portfolios.has(symbol)) return amount(value);
  return field === "volatility" ? percent(value) : field === "relative_volatility" ? times(value) : size(value);
}

/** @param {Listed} listed */
function line({ key, event }) {
  const isAlert = event.type === "alert";
  const page = event.type === "cojump" || (isAlert && portfolios.has(event.symbol)) ? "portfolio" : "symbol";
  const made = link(
    // An alert that is known only from a checkpoint has no event to go to.
    pageOf({ [page]: event.symbol, flag: event.seq > 0 ? key : null }),
    element("span", "quiet", stamp(beganAt(event))),
    element("span", "name", event.symbol),
    element("span", "number", isAlert ? event.name : event.type === "cojump" ? amount(event.return) : move(event.return)),
    element("span", `number ${tone(flagName(event))}`, flagName(event)),
  );
  made.title = `${event.symbol}: ${isAlert ? `${event.name}, ${alertValue(event, event.value)}` : flagName(event)}`;
  if (key === chosen("flag")) made.ariaCurrent = "true";
  return element("li", "", made);
}

/**
 * The filters in the address, as the monitor takes them.
 * @param {string[]} known The names of the symbols and portfolios.
 */
export function askedFlags(known) {
  const typed = chosen("of") ?? "";
  const symbol = known.includes(typed) ? typed : (known.find((own) => own.toLowerCase() === typed.toLowerCase()) ?? typed);
  const day = Date.parse(chosen("until") ?? "");
  return { symbol, show: chosen("flags"), before: chosen("before"), until: Number.isNaN(day) ? null : instant(day + DAY_MS) };
}

/** @param {?{flags: Listed[], next: ?string}} page */
export function showFlags(page) {
  const flags = page?.flags ?? [];
  const isFiltered = ["of", "flags", "until", "before"].some(chosen);
  if (shownFor === location.hash && performance.now() - aimed < AIMING_MS) return;
  [shownFor, next] = [location.hash, page?.next ?? null];
  for (const [id, key] of [["flag-kind", "flags"], ["flag-symbol", "of"], ["flag-date", "until"]]) {
    if (document.activeElement !== byId(id)) inputById(id).value = chosen(key) ?? "";
  }
  fill(byId("jumps"), [...flags].sort((a, b) => beganAt(b.event) - beganAt(a.event)).map(line));
  byId("list-zone").textContent = `· ${zoneName()}`;
  byId("no-flags").textContent = flags.length > 0 ? "" : isFiltered ? "None matches." : "None yet.";
  byId("flag-own").hidden = pageName() === null;
  byId("flag-own").ariaPressed = String(chosen("of") === pageName());
  inputById("older").disabled = next === null;
  inputById("newer").disabled = newer.length === 0;
  inputById("newest").disabled = !["before", "until"].some(chosen);
}

/** @param {import("./api.js").Health} health */
export function showAlerts({ alerts, raised, portfolios: all }) {
  portfolios = new Set(all.map((own) => own.name));
  byId("raised").hidden = raised === 0;
  byId("raised-title").textContent = `${count(raised)} raised now`;
  fill(byId("alerts"), alerts.map(line));
}

/** @param {import("./address.js").Changes} changes */
function filterBy(changes) {
  newer = [];
  choose({ before: null, ...changes });
}

byId("jumps").addEventListener("pointermove", () => (aimed = performance.now()));
byId("flag-kind").addEventListener("change", () => filterBy({ flags: inputById("flag-kind").value }));
byId("flag-symbol").addEventListener("input", () => filterBy({ of: inputById("flag-symbol").value.trim() }));
byId("flag-date").addEventListener("input", () => filterBy({ until: inputById("flag-date").value }));
byId("flag-own").addEventListener("click", () => filterBy({ of: chosen("of") === pageName() ? null : pageName() }));
byId("newest").addEventListener("click", () => filterBy({ until: null }));
byId("newer").addEventListener("click", () => choose({ before: newer.pop() ?? null }));
byId("older").addEventListener("click", () => {
  // The next page may not have come yet.
  if (next === chosen("before")) return;
  newer.push(chosen("before") ?? "");
  choose({ before: next });
});
