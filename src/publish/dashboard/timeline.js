// The time axis that a page's charts share, with its crosshair, zoom and pan. Breaks take no room on it.

import { NO_PERIOD, asText, choose, chosen, chosenTime, pageOf } from "./address.js";
import { ROUND_TIMES, timeLabel } from "./axes.js";
import { Chart } from "./chart.js";
import { inMillis, instant, local, shortStamp, stamp, zoneName } from "./clock.js";
import { byId, element, fill, inputById } from "./format.js";

/** @typedef {(index: number) => Element[]} Readout The values of one point. */

/** @type {Record<string, number>} */
const SPANS_MS = { "1h": 3.6e6, "1d": 8.64e7, "1w": 6.048e8, "30d": 2.592e9, all: 9e12 };
const LEAST_POINTS = 8;
/** A wheel has come to rest after this long, and the monitor is asked for the new period. */
const REST_MS = 150;
const DRAG_PIXELS = 4;
const CLICK_PIXELS = 8;

/**
 * The last index whose value is at most `value`, or 0.
 * @param {number[]} rising
 * @param {number} value
 */
function indexUpTo(rising, value) {
  let [low, high] = [0, rising.length - 1];
  while (low < high) {
    const middle = Math.ceil((low + high) / 2);
    if (rising[middle] <= value) low = middle;
    else high = middle - 1;
  }
  return low;
}

/**
 * Maps between two rising lists. Beyond their ends it goes on at their mean slope.
 * @param {number[]} from
 * @param {number[]} to
 * @param {number} value
 */
function interpolate(from, to, value) {
  const last = from.length - 1;
  const isWithin = value >= from[0] && value < from[last];
  const at = indexUpTo(from, value);
  const [a, b] = isWithin ? [at, at + 1] : [0, last];
  return to[at] + ((value - from[at]) * (to[b] - to[a])) / (from[b] - from[a] || 1);
}

/** @param {number[]} time */
function usualStep(time) {
  const steps = time.slice(1).map((own, at) => own - time[at]).sort((a, b) => a - b);
  return steps[Math.floor(steps.length / 2)] || 1;
}

/** @param {?string} key */
export const timeOfFlag = (key) => inMillis(Number(key?.split("_")[1])) || null;

const flagTime = () => timeOfFlag(chosen("flag"));

/** The period in the address, as the monitor takes it. */
export function askedPeriod() {
  const span = SPANS_MS[chosen("span") ?? ""] ?? (Math.round(1000 * parseFloat(chosen("span") ?? "")) || null);
  return { from: chosenTime("from"), to: chosenTime("to"), span, around: chosenTime("around") ?? flagTime() };
}

/** @type {?Timeline} */
let shown = null;
/** @type {?number} The crosshair's time, which outlasts an update. */
let pointed = null;
/** @type {?{x: number, hasMoved: boolean}} In pixels, since new points change every place. */
let drag = null;
let resting = 0;

export const isMoving = () => Boolean(drag?.hasMoved) || resting !== 0;

export class Timeline {
  /**
   * @param {{time: number[], breaks: number[], extent: number[], is_whole: boolean}} points At least two.
   * @param {(timeline: Timeline) => void} draw Draws the charts that lie on it.
   */
  constructor({ time, breaks, extent, is_whole }, draw) {
    const follows = new Set(breaks);
    this.time = time;
    this.breaks = breaks;
    this.extent = extent;
    this.isWhole = is_whole;
    this.step = usualStep(time);
    let place = 0;
    this.places = time.map((own, at) => (place += at === 0 ? 0 : Math.min(own - time[at - 1], follows.has(at) ? this.step : Infinity)));
    this.low = 0;
    this.high = place;
    this.drawCharts = draw;
    /** @type {{chart: Chart, readout: Readout}[]} */
    this.charts = [];
    /** @type {{chart: Chart, place: number, href: string}[]} */
    this.links = [];
  }

  /** @param {number} time */
  place(time) {
    return interpolate(this.time, this.places, time);
  }

  /** @param {number} place */
  timeAt(place) {
    return interpolate(this.places, this.time, place);
  }

  /**
   * The first point at or after `time`, or the last.
   * @param {number} time
   */
  indexFrom(time) {
    const at = indexUpTo(this.time, time);
    return Math.min(at + Number(this.time[at] < time), this.time.length - 1);
  }

  /**
   * The values of the points in sight.
   * @template T
   * @param {T[]} values
   */
  inSight(values) {
    return values.slice(indexUpTo(this.places, this.low), indexUpTo(this.places, this.high) + 2);
  }

  /**
   * Marks each round time, or the opening that follows it, as far as the marks leave each other room.
   * @param {number} most
   * @returns {import("./axes.js").Ticks}
   */
  ticks(most) {
    const [places, clock] = [this.inSight(this.places), this.inSight(this.time).map(local)];
    const room = (this.high - this.low) / most;
    /** @param {(time: number) => number} floor */
    const marksOf = (floor) => clock.flatMap((time, at) => {
      const round = floor(time);
      if (at === 0 || round <= clock[at - 1]) return [];
      const isBreak = places[at] - places[at - 1] < time - clock[at - 1] - 1;
      return [isBreak ? [places[at], time] : [places[at] - (time - round), round]];
    });
    const marks = marksOf(ROUND_TIMES.find((floor) => marksOf(floor).length <= most) ?? ROUND_TIMES[ROUND_TIMES.length - 1]);
    /** @type {import("./axes.js").Ticks} */
    const ticks = [];
    let before = clock[0];
    for (const [at, time] of marks.filter(([own]) => own >= this.low && own <= this.high)) {
      if (at - (ticks.at(-1)?.[0] ?? -Infinity) < 0.7 * room) continue;
      ticks.push([at, timeLabel(time, before)]);
      before = time;
    }
    return ticks;
  }

  /**
   * Begins a chart on this axis.
   * @param {string} id
   * @param {import("./axes.js").Axis} up
   * @param {Readout} readout
   */
  chart(id, up, readout) {
    const period = [this.low, this.high].map((place) => shortStamp(this.timeAt(place)).slice(0, 16)).join(" to ");
    const chart = new Chart(id, {
      unit: this.charts.length > 0 ? zoneName() : `${this.isWhole ? "" : "a sample of "}${period}, ${zoneName()}`,
      share: (place) => (place - this.low) / (this.high - this.low),
      ticks: (most) => this.ticks(most),
    }, up);
    if (this.breaks.length < 100) for (const at of this.breaks) chart.rule(this.places[at], "line");
    const flag = flagTime();
    if (flag !== null) chart.rule(this.place(flag), "accent");
    this.charts.push({ chart, readout });
    return chart;
  }

  /**
   * Lets a click near that place open a flag.
   * @param {Chart} chart
   * @param {number} place
   * @param {string} flag
   */
  link(chart, place, flag) {
    const [from, to] = [this.time[0], this.time[this.time.length - 1]].map(asText);
    const href = pageOf({ symbol: chosen("symbol"), portfolio: chosen("portfolio"), flag, from, to });
    this.links.push({ chart, place, href });
  }

  draw() {
    clearTimeline();
    shown = this;
    [this.charts, this.links] = [[], []];
    this.drawCharts(this);
    this.showCrosshair();
  }

  /** @param {number} place */
  nearest(place) {
    const at = indexUpTo(this.places, place);
    return at + Number(this.places[at + 1] - place < place - this.places[at]);
  }

  /** The point under the crosshair, or else the chosen flag's, or the last. */
  pointedIndex() {
    const time = pointed ?? flagTime();
    const isInSight = time !== null && time >= this.time[0] && time <= this.time[this.time.length - 1];
    return this.nearest(isInSight ? this.place(time) : this.high);
  }

  showCrosshair() {
    const index = this.pointedIndex();
    for (const { chart, readout } of this.charts) {
      const { canvas, plot } = chart;
      const figure = /** @type {HTMLElement} */ (canvas.parentElement);
      fill(/** @type {Element} */ (figure.querySelector("output")), [element("span", "name", stamp(this.time[index])), ...readout(index)]);
      const hair = /** @type {HTMLElement} */ (figure.querySelector(".hair") ?? figure.appendChild(element("div", "hair")));
      hair.hidden = pointed === null;
      const [left, top] = [canvas.offsetLeft + chart.x(this.places[index]), canvas.offsetTop + plot.top];
      Object.assign(hair.style, { left: `${left}px`, top: `${top}px`, height: `${plot.bottom - plot.top}px` });
    }
  }

  /**
   * Shows these places at once, from the points at hand.
   * @param {number} low
   * @param {number} high
   */
  move(low, high) {
    const [first, last] = this.extent.map((time) => this.place(time));
    const width = Math.min(last - first, Math.max(high - low, this.isWhole ? LEAST_POINTS * this.step : 1));
    this.low = Math.max(first, Math.min((low + high - width) / 2, last - width));
    this.high = this.low + width;
    this.draw();
  }

  /**
   * @param {number} factor
   * @param {number} [centre]
   */
  zoom(factor, centre = (this.low + this.high) / 2) {
    this.move(centre + factor * (this.low - centre), centre + factor * (this.high - centre));
  }

  /** @param {number} share Of its width. */
  pan(share) {
    const shift = share * (this.high - this.low);
    this.move(this.low + shift, this.high + shift);
  }

  /** Puts the period in the address. One that ends with the last point follows new ones. */
  settle() {
    const [from, to] = [this.low, this.high].map((place) => Math.round(this.timeAt(place)));
    const follows = to >= this.extent[1] - 1 && document.body.dataset.mode !== "view";
    choose({ ...NO_PERIOD, ...(follows ? { span: `${Math.ceil((to - from) / 1000)}s` } : { from: asText(from), to: asText(to) }) });
  }
}

/** For a page that has too few points for one. */
export function clearTimeline() {
  shown = null;
  for (const own of document.querySelectorAll(".timed output, .hair")) {
    if (own.matches(".hair")) own.remove();
    else own.replaceChildren();
  }
}

/** @param {(timeline: Timeline) => void} change */
function changeAndSettle(change) {
  if (!shown) return;
  change(shown);
  clearTimeout(resting);
  resting = setTimeout(() => {
    resting = 0;
    shown?.settle();
  }, REST_MS);
}

/**
 * The chart under the pointer, and the place on it.
 * @param {MouseEvent} event
 */
function under(event) {
  const chart = shown?.charts.find((own) => own.chart.canvas === event.currentTarget)?.chart;
  if (!shown || !chart) return null;
  const { left, right } = chart.plot;
  const perPixel = (shown.high - shown.low) / (right - left);
  const x = Math.min(right, Math.max(left, event.clientX - chart.canvas.getBoundingClientRect().left));
  return { timeline: shown, chart, perPixel, place: shown.low + (x - left) * perPixel };
}

/** @param {PointerEvent} event */
function onPointerMove(event) {
  const at = under(event);
  if (!at) return;
  const { timeline, chart, place } = at;
  if (drag && (drag.hasMoved ||= Math.abs(event.clientX - drag.x) > DRAG_PIXELS)) {
    const share = (drag.x - event.clientX) / (chart.plot.right - chart.plot.left);
    drag.x = event.clientX;
    return timeline.pan(share);
  }
  pointed = timeline.time[timeline.nearest(place)];
  timeline.showCrosshair();
}

/** @param {PointerEvent} event */
function onPointerUp(event) {
  const [at, ended] = [under(event), drag];
  drag = null;
  if (ended?.hasMoved) return shown?.settle();
  if (!at || !ended || event.type === "pointercancel") return;
  /** @param {{place: number}} own */
  const distance = (own) => Math.abs(own.place - at.place) / at.perPixel;
  const near = at.timeline.links.filter((own) => own.chart === at.chart && distance(own) < CLICK_PIXELS);
  if (near.length > 0) location.hash = near.reduce((a, b) => (distance(b) <= distance(a) ? b : a)).href;
}

/** @param {KeyboardEvent} event */
function onKey(event) {
  const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
  const factor = { "+": 0.5, "=": 0.5, "-": 2 }[event.key];
  if (factor && !event.ctrlKey && !event.metaKey) changeAndSettle((own) => own.zoom(factor));
  if (!step || !shown) return;
  pointed = shown.time[shown.pointedIndex() + step] ?? pointed;
  shown.showCrosshair();
}

for (const canvas of /** @type {NodeListOf<HTMLElement>} */ (document.querySelectorAll(".timed canvas"))) {
  canvas.addEventListener("pointerdown", (event) => {
    if (!shown || event.button !== 0) return;
    canvas.setPointerCapture(event.pointerId);
    onPointerMove(event);
    drag = { x: event.clientX, hasMoved: false };
  });
  canvas.addEventListener("pointermove", onPointerMove);
  canvas.addEventListener("pointerup", onPointerUp);
  canvas.addEventListener("pointercancel", onPointerUp);
  canvas.addEventListener("pointerleave", (event) => {
    // A finger leaves as it lifts, and its values should stay to be read.
    if (event.pointerType === "touch") return;
    pointed = null;
    shown?.showCrosshair();
  });
  // Over the other charts the wheel scrolls the page.
  if (canvas.tabIndex < 0) continue;
  canvas.addEventListener("keydown", onKey);
  canvas.addEventListener("wheel", (event) => {
    const at = under(event);
    if (!at) return;
    event.preventDefault();
    const isSideways = Math.abs(event.deltaX) > Math.abs(event.deltaY);
    const factor = Math.exp(Math.max(-1, Math.min(1, event.deltaY / 400)));
    changeAndSettle((own) => (isSideways ? own.pan(event.deltaX / 1000) : own.zoom(factor, at.place)));
  }, { passive: false });
}

byId("earlier").addEventListener("click", () => changeAndSettle((own) => own.pan(-0.5)));
byId("later").addEventListener("click", () => changeAndSettle((own) => own.pan(0.5)));
byId("zoom-in").addEventListener("click", () => changeAndSettle((own) => own.zoom(0.5)));
byId("zoom-out").addEventListener("click", () => changeAndSettle((own) => own.zoom(2)));
byId("goto").addEventListener("change", () => {
  const time = Date.parse(`${inputById("goto").value}Z`);
  if (!Number.isNaN(time)) choose({ ...NO_PERIOD, flag: null, around: asText(instant(time)) });
});
for (const button of byId("spans").querySelectorAll("button")) {
  button.addEventListener("click", () => {
    const span = button.dataset.span ?? "";
    const middle = shown && shown.time[shown.time.length - 1] < shown.extent[1] ? shown.timeAt((shown.low + shown.high) / 2) : null;
    // A look at the past stays there.
    if (middle === null || span === "" || span === "all") return choose({ ...NO_PERIOD, span, ...(span === "" && { flag: null }) });
    const [from, to] = [-0.5, 0.5].map((side) => asText(Math.round(middle + side * SPANS_MS[span])));
    choose({ ...NO_PERIOD, from, to });
  });
}

/**
 * @param {[value: string, label: string][]} reaches
 * @param {string} reach The one that is drawn.
 */
export function showToolbar(reaches, reach) {
  const isFixed = ["from", "around"].some(chosen) || (chosen("flag") !== null && chosen("span") === null);
  for (const button of byId("spans").querySelectorAll("button")) {
    button.ariaPressed = String(!isFixed && button.dataset.span === (chosen("span") ?? ""));
  }
  fill(byId("reach"), reaches.map(([value, label]) => new Option(label, value)));
  inputById("reach").value = reach;
  inputById("log").checked = isLog();
}

export const isLog = () => chosen("axis") !== "linear";

byId("reach").addEventListener("change", () => choose({ ahead: inputById("reach").value }));
byId("log").addEventListener("input", () => choose({ axis: inputById("log").checked ? null : "linear" }));
