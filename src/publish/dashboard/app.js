// Keeps the page up to date, and says so when it cannot.

import { Unauthorised, followFlags, get, keepToken } from "./api.js";
import { byId, clock, count, date } from "./format.js";
import { showOverview } from "./overview.js";
import { showFlags, showHealth } from "./panels.js";
import { showSymbol } from "./symbol.js";

const REFRESH_MS = 1000;

/** @type {?number} */
let updated = null;

const chosen = () => new URLSearchParams(location.hash.slice(1)).get("symbol");

/** @param {import("./api.js").Row[]} rows */
function showHeader(rows) {
  const now = rows.reduce((latest, row) => Math.max(latest, row.time ?? 0), 0);
  const live = rows.filter((row) => row.state === "live").length;
  byId("summary").textContent = `${count(live)} of ${count(rows.length)} symbols live`;
  byId("date").textContent = now ? date(now) : "";
  byId("time").textContent = now ? `${clock(now)} UTC` : "";
}

/**
 * @param {boolean} isOnline
 * @param {string} warning
 */
function showLink(isOnline, warning) {
  document.body.classList.toggle("offline", !isOnline);
  byId("link").textContent = isOnline ? "connected" : "offline";
  byId("link").className = `pill ${isOnline ? "good" : "bad"}`;
  byId("banner").textContent = warning;
  byId("banner").hidden = !warning;
}

async function refresh() {
  const symbol = chosen();
  const routes = ["dashboard/overview", "dashboard/health"];
  if (symbol !== null) routes.push(`dashboard/history?symbol=${encodeURIComponent(symbol)}`);
  let rows, health, past;
  try {
    [rows, health, past] = await Promise.all(routes.map(get));
  } catch (error) {
    const since = updated ? ` This data is stale: it is from ${clock(updated)} UTC.` : "";
    byId("login").hidden = !(error instanceof Unauthorised);
    return showLink(false, error instanceof Unauthorised ? "" : `The monitor does not answer.${since} Reconnecting.`);
  }
  if (symbol !== chosen()) return;
  if (updated === null) followFlags(showFlags);
  updated = Date.now();
  const stale = rows.filter((/** @type {import("./api.js").Row} */ row) => row.state === "stale").length;
  showLink(true, stale ? `${count(stale)} of ${count(rows.length)} symbols are stale: their feed is down or silent.` : "");
  [byId("login").hidden, byId("overview").hidden, byId("symbol").hidden] = [true, symbol !== null, symbol === null];
  document.title = symbol === null ? "wavevol" : `${symbol} · wavevol`;
  showHeader(rows);
  showHealth(health);
  if (symbol === null) showOverview(rows);
  else showSymbol(symbol, past);
}

function keepRefreshing() {
  refresh().finally(() => setTimeout(keepRefreshing, REFRESH_MS));
}

const given = new URLSearchParams(location.search).get("token");
if (given !== null) {
  keepToken(given);
  history.replaceState(null, "", location.pathname + location.hash);
}
byId("login").addEventListener("submit", (event) => {
  event.preventDefault();
  keepToken(/** @type {HTMLInputElement} */ (byId("token")).value);
});
addEventListener("hashchange", () => refresh().then(() => scrollTo(0, 0)));
keepRefreshing();
