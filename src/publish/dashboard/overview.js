// The table of symbols. Only the rows in sight exist, so its size costs nothing.

import { byId, duration, element, move, pageOf, percent, price, statePill, times } from "./format.js";

/** @typedef {import("./api.js").Row} Row */

const ROW_PIXELS = 44;
const SPARE_ROWS = 8;
const RAISED = 1.25;
const SVG = "http://www.w3.org/2000/svg";

/** @type {Record<string, (row: Row) => boolean>} */
const VIEWS = {
  all: () => true,
  raised: (row) => (row.relative ?? 0) >= RAISED,
  jumping: (row) => row.jump_active,
  troubled: (row) => row.state !== "live",
};

/** @type {Record<string, (row: Row) => string | number>} */
const KEYS = {
  symbol: (row) => row.symbol,
  state: (row) => row.state,
  price: (row) => row.price ?? 0,
  volatility: (row) => row.volatility ?? 0,
  relative: (row) => row.relative ?? 0,
  jump: (row) => row.jump?.[0] ?? 0,
};

const filter = /** @type {HTMLInputElement} */ (byId("filter"));
const view = /** @type {HTMLSelectElement} */ (byId("show"));
const headings = [...byId("table").querySelectorAll("button")];

/** @type {Row[]} */
let all = [];
/** @type {Row[]} */
let listed = [];
let order = { key: "symbol", sign: 1 };

/** @param {number[]} trend */
function sparkline(trend) {
  const [image, line] = ["svg", "polyline"].map((tag) => document.createElementNS(SVG, tag));
  // A nearly flat series should look flat.
  const range = Math.max(100 - Math.min(...trend), 25);
  image.setAttribute("viewBox", `0 -2 ${Math.max(trend.length - 1, 1)} ${range + 4}`);
  image.setAttribute("preserveAspectRatio", "none");
  image.setAttribute("class", "wide");
  line.setAttribute("points", trend.map((value, at) => `${at},${100 - value}`).join(" "));
  image.append(line);
  return image;
}

/** @param {Row} row */
function cells(row) {
  const ratio = row.relative ?? 0;
  const gauge = element("span", `number gauge ${ratio >= 2 ? "bad" : ratio >= RAISED ? "warn" : "quiet"}`, times(row.relative));
  gauge.style.setProperty("--share", `${Math.min(100, ratio * 33)}%`);
  const [name, state] = [element("span", "name", row.symbol), statePill(row)];
  name.dataset.state = row.state;
  state.classList.add("wide");
  const jump = element("span", "number wide");
  if (row.jump) {
    const seconds = Math.max(1, ((row.time ?? 0) - row.jump[0]) / 1000);
    const age = duration(seconds).replace(/\.\d+/, "");
    jump.append(move(row.jump[1]), element("span", "quiet", ` · ${age} ago`));
  }
  const numbers = [price(row.price), percent(row.volatility)].map((text) => element("span", "number", text));
  return [name, state, ...numbers, gauge, sparkline(row.trend), jump];
}

function draw() {
  const rows = byId("rows");
  rows.style.height = `${listed.length * ROW_PIXELS}px`;
  const first = Math.max(0, Math.floor(-rows.getBoundingClientRect().top / ROW_PIXELS) - SPARE_ROWS);
  const inSight = listed.slice(first, first + Math.ceil(innerHeight / ROW_PIXELS) + 2 * SPARE_ROWS);
  while (rows.children.length > inSight.length) rows.lastElementChild?.remove();
  inSight.forEach((row, at) => {
    // The link itself is kept, so that a click or the focus outlasts an update.
    const link = /** @type {HTMLElement} */ (rows.children[at] ?? rows.appendChild(element("a", "")));
    link.className = `row${row.jump_active ? " jumping" : ""}${row.state === "live" ? "" : " idle"}`;
    link.setAttribute("role", "row");
    link.setAttribute("href", pageOf(row.symbol));
    link.style.top = `${(first + at) * ROW_PIXELS}px`;
    link.replaceChildren(...cells(row));
    for (const cell of link.children) cell.setAttribute("role", "cell");
  });
}

function arrange() {
  const [text, key] = [filter.value.trim().toLowerCase(), KEYS[order.key]];
  listed = all.filter((row) => VIEWS[view.value](row) && row.symbol.toLowerCase().includes(text));
  listed.sort((a, b) => order.sign * (Number(key(a) > key(b)) - Number(key(a) < key(b))));
  for (const heading of headings) {
    const direction = order.sign > 0 ? "ascending" : "descending";
    heading.ariaSort = heading.dataset.key === order.key ? direction : null;
  }
  byId("nothing").hidden = listed.length > 0;
  byId("nothing").textContent = all.length > 0 ? "No symbol matches." : "Waiting for the first tick.";
  draw();
}

/** @param {Row[]} rows */
export function showOverview(rows) {
  all = rows;
  arrange();
}

for (const heading of headings) {
  heading.addEventListener("click", () => {
    const key = heading.dataset.key ?? "symbol";
    order = { key, sign: key === order.key ? -order.sign : heading.matches(".number") ? -1 : 1 };
    arrange();
  });
}
filter.addEventListener("input", arrange);
view.addEventListener("input", arrange);
addEventListener("scroll", draw, { passive: true });
addEventListener("resize", draw);
