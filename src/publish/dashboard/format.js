// Numbers as text, and text as elements. Nothing here or elsewhere parses markup.

const NONE = "–";

/** @type {Record<string, string>} */
const TONES = {
  live: "good", up: "good", closed: "quiet", retracted: "quiet", waiting: "quiet",
  stale: "bad", down: "bad", failed: "bad", confirmed: "bad", ended: "bad",
};

/** @param {string} state */
export const tone = (state) => TONES[state] ?? "warn";

/** @param {string} id */
export const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/**
 * @param {string} tag
 * @param {string} className
 * @param {...(Node | string)} children
 */
export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

/** @param {string} symbol */
export const pageOf = (symbol) => `#symbol=${encodeURIComponent(symbol)}`;

/** @param {{state: string, ready: boolean}} row */
export function statePill({ state, ready }) {
  const shown = state === "live" && !ready ? "warming" : state;
  return element("span", `pill ${tone(shown)}`, shown);
}

/** @param {?number} value */
export function price(value) {
  if (value === null) return NONE;
  if (value < 1e-3 || value >= 1e12) return value.toExponential(4);
  const digits = Math.max(2, (value < 10 ? 5 : 4) - Math.floor(Math.log10(value)));
  return value.toLocaleString("en-US", { minimumFractionDigits: digits, maximumFractionDigits: digits });
}

/** @param {?number} share */
export const percent = (share) => (share === null ? NONE : (100 * share).toFixed(1));

/** @param {?number} ratio */
export const times = (ratio) => (ratio === null ? NONE : `${ratio.toFixed(2)}×`);

/** @param {?number} value */
export const count = (value) => value?.toLocaleString("en-US") ?? NONE;

/** @param {number} logReturn */
export function move(logReturn) {
  const points = Math.abs(1e4 * Math.expm1(logReturn));
  return (logReturn < 0 ? "−" : "+") + (points < 100 ? `${points.toFixed(1)} bp` : `${(points / 100).toFixed(2)}%`);
}

/** @param {number} millis */
export const clock = (millis) => new Date(millis).toISOString().slice(11, 19);

/** @param {number} millis */
export const date = (millis) => new Date(millis).toISOString().slice(0, 10);

/** @type {[seconds: number, name: string][]} */
const UNITS = [[86400, "d"], [3600, "h"], [60, "m"], [1, "s"], [1e-3, "ms"], [1e-6, "µs"], [1e-9, "ns"]];

/** @param {number} seconds */
export function duration(seconds) {
  const [length, name] = UNITS.find(([unit]) => seconds >= unit && (unit <= 1 || seconds >= 3 * unit || seconds % unit === 0)) ?? UNITS[3];
  return `${Number((seconds / length).toPrecision(3))}${name}`;
}
