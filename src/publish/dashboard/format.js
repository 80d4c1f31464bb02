// Numbers as text, and text as elements. Nothing here or elsewhere parses markup.

export const NONE = "–";

/** @typedef {Node | string} Content */

/** @type {Record<string, string>} */
const TONES = {
  live: "good", up: "good", closed: "quiet", ended: "quiet", retracted: "quiet", waiting: "quiet", cleared: "good", burst: "accent",
  stale: "bad", silent: "bad", down: "bad", failed: "bad", refused: "bad", jump: "bad", "co-jump": "bad",
};

/** @param {string} state */
export const tone = (state) => TONES[state] ?? "warn";

/** @param {string} id */
export const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/** @param {string} id */
export const inputById = (id) => /** @type {HTMLInputElement} */ (byId(id));

/**
 * @param {string} tag
 * @param {string} className
 * @param {...Content} children
 */
export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

/**
 * @param {string} href
 * @param {...Content} children
 */
export function link(href, ...children) {
  const made = element("a", "", ...children);
  made.setAttribute("href", href);
  return made;
}

/**
 * Leaves equal children in place, so that a click, a selection or the focus outlasts an update.
 * @param {Element} parent
 * @param {Element[]} children
 */
export function fill(parent, children) {
  children.forEach((child, at) => {
    const old = parent.children[at];
    if (!old) parent.append(child);
    else if (!old.isEqualNode(child)) old.replaceWith(child);
  });
  while (parent.children.length > children.length) parent.lastElementChild?.remove();
}

/**
 * @param {string} id
 * @param {string[]} headings
 * @param {Content[][]} rows
 */
export function fillTable(id, headings, rows) {
  /** @type {(tag: string, cells: Content[]) => Element} */
  const line = (tag, cells) => element("tr", "", ...cells.map((cell) => element(tag, "", cell)));
  const head = headings.length > 0 && rows.length > 0 ? [line("th", headings)] : [];
  fill(byId(id), [...head, ...rows.map((cells) => line("td", cells))]);
}

/**
 * A value after its name.
 * @param {string} name
 * @param {string} text
 * @param {string} [className] Of the name.
 */
export const labelled = (name, text, className = "quiet") => element("span", "", element("span", className, `${name} `), text);

/**
 * @param {string} state
 * @param {string} [className]
 */
export const pill = (state, className = tone(state)) => element("span", `pill ${className}`, state);

/** @param {{state: string, ready: boolean}} row */
export const statePill = ({ state, ready }) => pill(state === "live" && !ready ? "warming" : state);

/** @param {?number} value */
export function price(value) {
  if (value === null) return NONE;
  if (value < 1e-3 || value >= 1e12) return value.toExponential(4);
  const digits = Math.max(2, (value < 10 ? 5 : 4) - Math.floor(Math.log10(value)));
  return value.toLocaleString("en-US", { minimumFractionDigits: digits, maximumFractionDigits: digits });
}

/**
 * In the unit of a portfolio's weights, which may be dollars or shares of the whole.
 * @param {number} value
 */
export function amount(value) {
  const options = Math.abs(value) >= 1000 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 4 };
  return value.toLocaleString("en-US", options).replace("-", "−");
}

/** @param {?number} [share] */
export const percent = (share) => (typeof share === "number" ? `${(100 * share).toFixed(1)}%` : NONE);

/** @param {?number} ratio */
export const times = (ratio) => (ratio === null ? NONE : `${ratio.toFixed(2)}×`);

/** @param {?number} value */
export const count = (value) => value?.toLocaleString("en-US") ?? NONE;

/**
 * The size of a return.
 * @param {number} share
 */
export function size(share) {
  const points = Math.abs(1e4 * share);
  return points < 100 ? `${points.toFixed(1)} bp` : `${(points / 100).toFixed(2)}%`;
}

/** @param {number} logReturn */
export const move = (logReturn) => (logReturn < 0 ? "−" : "+") + size(Math.expm1(logReturn));

/** @type {[seconds: number, name: string][]} */
const UNITS = [[86400, "d"], [3600, "h"], [60, "m"], [1, "s"], [1e-3, "ms"], [1e-6, "µs"], [1e-9, "ns"]];

/** @param {number} seconds */
export function duration(seconds) {
  const [length, name] = UNITS.find(([unit]) => seconds >= unit && (unit <= 1 || seconds >= 3 * unit || seconds % unit === 0)) ?? UNITS[3];
  return `${Number((seconds / length).toPrecision(3))}${name}`;
}

/** @param {number} seconds */
export function age(seconds) {
  const [length, name] = UNITS.slice(0, 3).find(([unit]) => seconds >= 3 * unit) ?? UNITS[3];
  return `${Math.floor(Math.max(0, seconds) / length)}${name}`;
}

/**
 * A horizon's length, or a term's name.
 * @param {{reach: string, is_term: boolean}} risk
 */
export const reachName = ({ reach, is_term }) => (is_term ? reach : duration(Number(reach)));
