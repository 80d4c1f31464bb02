// Keeps the page up to date, and says so when it cannot.

import { choose, chosen, pageName, pageOf } from "./address.js";
import { QUERY_TIMEOUT_MS, Refused, Unauthorised, followFlags, get, hasToken, keepToken } from "./api.js";
import { setZone, stamp, zoneName } from "./clock.js";
import { askedFlags, showAlerts, showFlags } from "./flags.js";
import { NONE, age, byId, count, inputById } from "./format.js";
import { showMoment } from "./moment.js";
import { leaveOverview, showOverview } from "./overview.js";
import { showHealth, showPortfolios } from "./panels.js";
import { showPortfolio } from "./portfolio.js";
import { showSymbol, showSymbolFacts } from "./symbol.js";
import { askedPeriod, isMoving } from "./timeline.js";

/** @typedef {import("./api.js").Row} Row */

const REFRESH_MS = 1000;
/** A query is repeated no sooner than after this many times what it took. */
const REST_FACTOR = 8;
const FLAG_DELAY_MS = 100;
const REFUSALS_SHOWN = 3;

/** @type {?{rows: Row[], health: import("./api.js").Health, at: number}} The last answer. */
let latest = null;
/** @type {?unknown} Why the last poll failed. */
let failure = null;
/** @type {?boolean} */
let isStreaming = null;
let isPaused = false;
let shownPage = "";

/** A question to the history, whose answer is kept until the question changes or it is due again. */
class Query {
  constructor() {
    this.asked = "";
    /** @type {any} */
    this.answer = undefined;
    this.problem = "";
    this.due = 0;
  }

  /**
   * @param {string} route
   * @param {Record<string, ?(string | number)>} parameters
   * @param {() => void} show Called when an answer has come.
   */
  async update(route, parameters, show) {
    const [asked, began] = [JSON.stringify([route, parameters]), performance.now()];
    const isFrozen = isPaused || failure !== null || (latest?.health.mode === "view" && !this.problem);
    if (asked === this.asked && (began < this.due || isFrozen)) return;
    if (asked !== this.asked) this.answer = undefined;
    [this.asked, this.due] = [asked, Infinity];
    try {
      const answer = await get(route, parameters, QUERY_TIMEOUT_MS);
      if (asked !== this.asked) return;
      [this.answer, this.problem] = [answer, ""];
    } catch (error) {
      if (asked !== this.asked) return;
      this.problem = error instanceof Refused ? error.message : "the history does not answer";
    }
    this.due = latest?.health.has_ended ? 0 : began + REST_FACTOR * (performance.now() - began);
    if (this.answer !== undefined) show();
    showLink();
  }

  forget() {
    [this.asked, this.answer, this.problem] = ["", undefined, ""];
  }
}

const [flags, charts, moment] = [new Query(), new Query(), new Query()];

/** @param {Row[]} rows */
function warningOf(rows) {
  const [stale, silent] = ["stale", "silent"].map((state) => rows.filter((row) => row.state === state));
  const isFlowing = rows.some((row) => row.state === "live");
  const problem = [charts, flags, moment].find((query) => query.problem)?.problem;
  return [
    ...rows.filter((row) => row.reason).slice(0, REFUSALS_SHOWN).map((row) => `${row.symbol} is refused: ${row.reason}.`),
    stale.length > 0 && `${count(stale.length)} of ${count(rows.length)} symbols are stale: their feed is down or silent.`,
    silent.length > 0 && !isFlowing && `No tick has come for ${age(Math.min(...silent.map((row) => row.age ?? 0)))}; the forecasts rest on no new data.`,
    problem && `The charts or the list are out of date: ${problem}.`,
  ].filter(Boolean).join(" ");
}

/** @returns {[state: string, tone: string, banner: string, isMild?: boolean]} */
function linkState() {
  const since = latest ? `${stamp(latest.at)} ${zoneName()}` : "";
  if (failure instanceof Unauthorised) return ["locked", "warn", ""];
  if (latest?.health.has_ended && failure === null) return ["ended", "quiet", "The input has ended.", true];
  if (latest?.health.has_ended && latest.health.mode === "replay") return ["ended", "quiet", "The replay has ended. To study all of it, open its files with wavevol view.", true];
  if (failure instanceof Refused) return ["refused", "bad", `The monitor refuses this page: ${failure.message}.`];
  if (failure !== null || latest === null) return ["offline", "bad", `The monitor does not answer.${since && ` This data is stale: it is from ${since}.`} Reconnecting.`];
  if (isPaused) return ["paused", "warn", `Paused at ${since}. The monitor goes on.`, true];
  const warning = warningOf(latest.rows);
  if (latest.health.mode === "view") return ["viewing files", "quiet", flags.problem || charts.problem];
  if (isStreaming === false) return ["polling", "warn", `${warning} The live stream is refused, by a proxy or by --max-clients, so flags come up to a second late.`.trim(), !warning];
  return [latest.health.mode === "replay" ? "replaying" : "connected", "good", warning];
}

function showLink() {
  const [state, tone, banner, isMild = false] = linkState();
  document.body.classList.toggle("offline", ["offline", "refused", "locked"].includes(state));
  byId("login").hidden = state !== "locked";
  Object.assign(byId("link"), { textContent: state, className: `pill ${tone}` });
  Object.assign(byId("banner"), { hidden: !banner, className: isMild ? "mild" : "" });
  if (byId("banner").textContent !== banner) byId("banner").textContent = banner;
}

/** @param {NonNullable<typeof latest>} answer */
function showHeader({ rows, health }) {
  const last = rows.reduce((newest, row) => Math.max(newest, row.last_tick ?? -Infinity), -Infinity);
  const live = health.mode === "view" ? "" : `${count(rows.filter((row) => row.state === "live").length)} of `;
  byId("summary").textContent = `${live}${count(rows.length)} symbol${rows.length === 1 ? "" : "s"}${live && " live"}`;
  byId("clock").textContent = Number.isFinite(last) ? `${stamp(last)} ${zoneName()}` : NONE;
  byId("pause").hidden = health.mode === "view";
  inputById("zone").value = chosen("clock") ?? "";
}

function showCharts() {
  if (charts.answer === undefined || isMoving()) return;
  if (chosen("portfolio") !== null) showPortfolio(charts.answer);
  else if (charts.answer !== null) showSymbol(charts.answer);
}

/** @param {string} page */
function turnTo(page) {
  const [portfolio, name] = [chosen("portfolio"), pageName()];
  byId("back").setAttribute("href", pageOf({}));
  if (page === shownPage) return;
  shownPage = page;
  [charts, moment].forEach((query) => query.forget());
  if (name !== null) leaveOverview();
  [byId("overview").hidden, byId("detail").hidden] = [name !== null, name === null];
  // The charts of the page before must not pass for this one's while it loads.
  for (const id of ["symbol", "portfolio", "moment"]) byId(id).hidden = true;
  byId("name").textContent = name;
  byId("facts").replaceChildren();
  document.title = name === null ? "wavevol" : `${name} · ${portfolio === null ? "" : "portfolio · "}wavevol`;
  if (name !== null) scrollTo(0, 0);
}

/** Shows the last answers as the address asks, and asks for what that needs. */
function render() {
  if (latest === null) return;
  const { rows, health } = latest;
  const [portfolio, symbol, key] = [chosen("portfolio"), pageName(), chosen("flag")];
  const route = portfolio === null ? "symbol" : "portfolio";
  /** @type {HTMLElement} */ (document.querySelector("main")).hidden = false;
  document.body.dataset.mode = health.mode;
  turnTo(symbol === null ? "overview" : `${route} ${symbol}`);
  if (symbol === null || charts.answer !== undefined) setZone(charts.answer?.zone ?? health.zone);
  showHeader(latest);
  showHealth(health);
  showAlerts(health);
  flags.update("flags", askedFlags([...rows.map((row) => row.symbol), ...health.portfolios.map((own) => own.name)]), () => showFlags(flags.answer));
  if (flags.answer !== undefined) showFlags(flags.answer);
  if (symbol === null) {
    showPortfolios(health);
    return showOverview(rows);
  }
  if (portfolio === null) showSymbolFacts(rows.find((row) => row.symbol === symbol));
  charts.update(route, { symbol, reach: chosen("ahead"), ...askedPeriod() }, () => {
    byId(route).hidden = false;
    const before = zoneName();
    setZone(charts.answer?.zone ?? health.zone);
    showCharts();
    if (zoneName() !== before) render();
  });
  if (key === null) moment.forget();
  else moment.update("moment", { symbol, key }, () => showMoment(moment.answer, true));
  if (key === null || moment.answer !== undefined) showMoment(moment.answer ?? null, key !== null);
}

async function poll() {
  try {
    // Once the health says that the input has ended, all that is asked next is final.
    const health = await get("health");
    const rows = await get("overview");
    if (latest === null && health.mode !== "view") followFlags(onFlag, onStream);
    // What the stream did while the monitor was away says nothing of it now.
    if (failure !== null && !isStreaming) isStreaming = null;
    [latest, failure] = [{ rows, health, at: Date.now() }, null];
  } catch (error) {
    failure = error;
    if (error instanceof Unauthorised && hasToken()) byId("refusal").textContent = "The monitor does not accept that token.";
  }
  if (failure === null) render();
  showLink();
}

let flagTimer = 0;

function onFlag() {
  flagTimer ||= setTimeout(() => {
    flagTimer = 0;
    if (latest !== null && !isPaused) flags.update("flags", JSON.parse(flags.asked)[1], () => showFlags(flags.answer));
  }, FLAG_DELAY_MS);
}

/** @param {boolean} isOpen */
function onStream(isOpen) {
  if (isOpen === isStreaming) return;
  isStreaming = isOpen;
  if (isOpen) showLink();
}

/** @param {string} token */
function logIn(token) {
  const isUsable = keepToken(token);
  byId("refusal").textContent = isUsable ? "" : "A token has only plain letters, digits and signs; look for curly quotes.";
}

async function keepPolling() {
  try {
    if (!isPaused) await poll();
  } finally {
    setTimeout(keepPolling, REFRESH_MS);
  }
}

function redraw() {
  render();
  showCharts();
}

const given = new URLSearchParams(location.search).get("token");
if (given !== null) {
  logIn(given);
  history.replaceState(null, "", location.pathname + location.hash);
}
byId("login").addEventListener("submit", (event) => {
  event.preventDefault();
  logIn(inputById("token").value);
});
byId("pause").addEventListener("click", () => {
  isPaused = !isPaused;
  byId("pause").ariaPressed = String(isPaused);
  showLink();
});
byId("zone").addEventListener("change", () => choose({ clock: inputById("zone").value }));
addEventListener("hashchange", () => {
  redraw();
  if (chosen("flag") !== null) scrollTo(0, 0);
});
addEventListener("viewchange", redraw);
addEventListener("resize", redraw);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redraw);
keepPolling();
