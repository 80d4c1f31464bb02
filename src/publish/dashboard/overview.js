// The table of symbols. Only the rows in sight exist, so its size costs nothing.

import { choose, chosen, pageOf } from "./address.js";
import { stamp } from "./clock.js";
import { NONE, age, byId, element, inputById, link, move, price, statePill, times } from "./format.js";

/** @typedef {import("./api.js").Row} Row */

const SPARE_ROWS = 8;
const RAISED = 1.25;
/** Rows change places no more often, and never under the pointer or the focus. */
const REORDER_MS = 5000;
const SVG = "http://www.w3.org/2000/svg";

/** @type {Record<string, (row: Row) => boolean>} */
const VIEWS = {
  raised: (row) => row.state === "live" && (row.relative ?? 0) >= RAISED,
  jumping: (row) => row.jump_active,
  troubled: (row) => row.state !== "live",
};

/** @type {Record<string, (row: Row) => string | number>} */
const KEYS = {
  symbol: (row) => row.symbol,
  age: (row) => row.age ?? Infinity,
  price: (row) => row.price ?? 0,
  volatility: (row) => row.volatility ?? 0,
  relative: (row) => row.relative ?? 0,
  jump: (row) => row.jump?.[0] ?? 0,
};

const [table, body] = [byId("table"), byId("rows")];
const headings = [...table.querySelectorAll("button")];

/** @type {Row[]} */
let listed = [];
/** @type {Map<string, HTMLElement>} A symbol keeps its element, so that a click or the focus outlasts an update. */
const elements = new Map();
let ordered = { at: -Infinity, by: "" };
let isPlaceKept = false;

function order() {
  const [, minus, key] = /^(-?)(.*)$/.exec(chosen("sort") ?? "") ?? [];
  return { key: Object.hasOwn(KEYS, key) ? key : "symbol", sign: minus ? -1 : 1 };
}

/** @param {number[]} trend */
function sparkline(trend) {
  const [image, line] = ["svg", "polyline"].map((tag) => document.createElementNS(SVG, tag));
  // A nearly flat series should look flat.
  const range = Math.max(100 - Math.min(...trend), 25);
  image.setAttribute("viewBox", `0 -2 ${Math.max(trend.length - 1, 1)} ${range + 4}`);
  image.setAttribute("preserveAspectRatio", "none");
  image.setAttribute("class", "trend");
  line.setAttribute("points", trend.map((value, at) => `${at},${100 - value}`).join(" "));
  image.append(line);
  return image;
}

/** @param {Row} row */
function cells(row) {
  const ratio = row.relative ?? 0;
  const gauge = element("span", `number gauge ${ratio >= 2 ? "bad" : ratio >= RAISED ? "warn" : "quiet"}`, times(row.relative));
  gauge.style.setProperty("--share", `${Math.min(100, ratio * 33)}%`);
  const state = element("span", "state", statePill(row), element("span", "quiet", row.age === null ? "" : ` ${age(row.age)}`));
  const jump = element("span", "number");
  if (row.jump) {
    const seconds = (row.age ?? 0) + ((row.last_tick ?? row.jump[0]) - row.jump[0]) / 1000;
    const when = row.age === null ? stamp(row.jump[0]).slice(5, 16) : `${age(seconds)} ago`;
    jump.append(move(row.jump[1]), element("span", "quiet", ` · ${when}`));
  }
  const volatility = row.volatility === null ? NONE : (100 * row.volatility).toFixed(row.volatility < 10 ? 1 : 0);
  const numbers = [price(row.price), volatility].map((text) => element("span", "number", text));
  return [element("span", "name", row.symbol), state, ...numbers, gauge, sparkline(row.trend), jump];
}

function draw() {
  if (byId("overview").hidden) return;
  const height = parseFloat(getComputedStyle(table).getPropertyValue("--row"));
  body.style.height = `${listed.length * height}px`;
  const first = Math.max(0, Math.floor(-body.getBoundingClientRect().top / height) - SPARE_ROWS);
  const inSight = listed.slice(first, first + Math.ceil(innerHeight / height) + 2 * SPARE_ROWS);
  const names = new Set(inSight.map((row) => row.symbol));
  for (const [symbol, own] of elements) {
    if (!names.has(symbol) && elements.delete(symbol)) own.remove();
  }
  inSight.forEach((row, at) => {
    const own = elements.get(row.symbol) ?? link("");
    elements.set(row.symbol, own);
    if (body.children[at] !== own) body.insertBefore(own, body.children[at] ?? null);
    own.className = `row${row.jump_active ? " jumping" : ""}${row.state === "live" ? "" : " idle"}`;
    own.title = row.symbol;
    own.setAttribute("role", "row");
    own.setAttribute("href", pageOf({ symbol: row.symbol }));
    own.style.top = `${(first + at) * height}px`;
    own.replaceChildren(...cells(row));
    for (const cell of own.children) cell.setAttribute("role", "cell");
  });
}

/** @param {Row[]} all */
function arrange(all) {
  const [text, view, { key, sign }] = [(chosen("filter") ?? "").trim().toLowerCase(), chosen("only") ?? "", order()];
  const wanted = all.filter((row) => (!Object.hasOwn(VIEWS, view) || VIEWS[view](row)) && row.symbol.toLowerCase().includes(text));
  const by = [text, view, key, sign].join();
  const isInUse = body.matches(":hover, :focus-within");
  if (by === ordered.by && (isInUse || (key !== "symbol" && performance.now() - ordered.at < REORDER_MS))) {
    const latest = new Map(all.map((row) => [row.symbol, row]));
    const kept = listed.flatMap((row) => latest.get(row.symbol) ?? []);
    return [...new Set([...kept, ...wanted])];
  }
  ordered = { at: performance.now(), by };
  const value = KEYS[key];
  return wanted.sort((a, b) => sign * (Number(value(a) > value(b)) - Number(value(a) < value(b))));
}

/** @param {Row[]} rows */
export function showOverview(rows) {
  listed = arrange(rows);
  const { key, sign } = order();
  for (const heading of headings) heading.ariaSort = heading.dataset.key === key ? (sign > 0 ? "ascending" : "descending") : null;
  if (document.activeElement !== byId("filter")) inputById("filter").value = chosen("filter") ?? "";
  inputById("show").value = chosen("only") ?? "";
  byId("nothing").hidden = listed.length > 0;
  byId("nothing").textContent = rows.length > 0 ? "No symbol matches." : "Waiting for the first tick.";
  draw();
  if (!isPlaceKept) scrollTo(0, Number(sessionStorage.getItem("scroll")));
  isPlaceKept = true;
}

/** Its place is taken up again when it is next shown. */
export function leaveOverview() {
  isPlaceKept = false;
}

for (const heading of headings) {
  heading.addEventListener("click", () => {
    const [key, before] = [heading.dataset.key, order()];
    const descends = key === before.key ? before.sign > 0 : key !== "symbol";
    choose({ sort: `${descends ? "-" : ""}${key}` });
  });
}
byId("filter").addEventListener("input", () => choose({ filter: inputById("filter").value }));
byId("show").addEventListener("change", () => choose({ only: inputById("show").value }));
history.scrollRestoration = "manual";
addEventListener("scroll", () => {
  if (isPlaceKept) sessionStorage.setItem("scroll", String(scrollY));
  draw();
}, { passive: true });
