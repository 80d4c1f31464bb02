// Draws one chart on a canvas: axes with their units, then lines, bands, marks or cells.

/** @typedef {import("./axes.js").Axis} Axis */
/** @typedef {import("./api.js").Curve} Curve */

/** The left is fixed, so that one time lies at one place in every chart. */
const MARGIN = { top: 22, right: 6, bottom: 22, left: 58 };
const PIXELS_PER_LABEL = 72;

/** @param {string} name */
export const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);

/** @param {string} id */
export function blank(id) {
  const canvas = /** @type {HTMLCanvasElement} */ (document.getElementById(id));
  const { clientWidth: width, clientHeight: height } = canvas;
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  canvas.dataset.drawn = "true";
  const pen = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
  pen.scale(devicePixelRatio, devicePixelRatio);
  Object.assign(pen, { font: "11px system-ui, sans-serif", textBaseline: "middle", lineJoin: "round" });
  pen.fillStyle = colour("quiet");
  return { canvas, pen, width, height };
}

/**
 * Says why a chart is empty.
 * @param {string} id
 * @param {string} reason
 */
export function explain(id, reason) {
  const { canvas, pen, width, height } = blank(id);
  canvas.dataset.drawn = "false";
  Object.assign(pen, { font: "13px system-ui, sans-serif", textAlign: "center" });
  pen.fillText(reason, width / 2, height / 2, width);
}

export class Chart {
  /**
   * @param {string} id
   * @param {Axis} across
   * @param {Axis} up
   */
  constructor(id, across, up) {
    const { canvas, pen, width, height } = blank(id);
    const [left, top, right, bottom] = [MARGIN.left, MARGIN.top, width - MARGIN.right, height - MARGIN.bottom];
    this.canvas = canvas;
    this.pen = pen;
    this.plot = { left, top, right, bottom };
    /** @param {number} value */
    this.x = (value) => left + across.share(value) * (right - left);
    /** @param {number} value */
    this.y = (value) => bottom - up.share(value) * (bottom - top);
    pen.fillText(up.unit, 0, 9);
    pen.textAlign = "right";
    pen.fillText(across.unit, right, 9, right - pen.measureText(up.unit).width - 12);
    const levels = up.ticks(Math.floor((bottom - top) / 24));
    for (const [at, label] of levels) pen.fillText(label, left - 6, this.y(at), left - 6);
    pen.textAlign = "center";
    for (const [at, label] of across.ticks(Math.max(3, Math.floor((right - left) / PIXELS_PER_LABEL)))) {
      pen.fillText(label, Math.min(this.x(at), width - pen.measureText(label).width / 2), bottom + 14);
      pen.fillRect(this.x(at), bottom, 1, 4);
    }
    pen.fillStyle = colour("line");
    for (const y of [bottom, ...levels.map(([at]) => this.y(at))]) pen.fillRect(left, Math.round(y), right - left, 1);
    pen.rect(left, top - 5, width - left, bottom - top + 7);
    pen.clip();
  }

  /**
   * A null leaves a hole.
   * @param {number[]} places
   * @param {Curve} values
   * @param {string} name Of a colour.
   * @param {number} [width]
   */
  line(places, values, name, width = 1.6) {
    const { pen } = this;
    Object.assign(pen, { strokeStyle: colour(name), lineWidth: width, lineCap: "round" });
    pen.beginPath();
    values.forEach((value, at) => {
      if (value === null) return;
      const [x, y] = [this.x(places[at]), this.y(value)];
      if ((values[at - 1] ?? null) === null) pen.moveTo(x, y);
      pen.lineTo(x, y);
    });
    pen.stroke();
  }

  /**
   * @param {number[]} places
   * @param {Curve} lows
   * @param {Curve} highs
   */
  band(places, lows, highs) {
    const { pen } = this;
    Object.assign(pen, { fillStyle: colour("accent"), globalAlpha: 0.16 });
    pen.beginPath();
    for (let start = 0, end = 0; start < places.length; start = ++end) {
      while (end < places.length && highs[end] !== null) end++;
      for (let at = start; at < end; at++) pen[at === start ? "moveTo" : "lineTo"](this.x(places[at]), this.y(highs[at] ?? 0));
      for (let at = end - 1; at >= start; at--) pen.lineTo(this.x(places[at]), this.y(lows[at] ?? 0));
    }
    pen.fill();
    pen.globalAlpha = 1;
  }

  /**
   * @param {number} at
   * @param {number} value
   * @param {string} name Of a colour.
   * @param {number} [radius]
   */
  mark(at, value, name, radius = 3.5) {
    this.pen.fillStyle = colour(name);
    this.pen.beginPath();
    this.pen.arc(this.x(at), this.y(value), radius, 0, 2 * Math.PI);
    this.pen.fill();
  }

  /**
   * A vertical line.
   * @param {number} at
   * @param {string} name Of a colour.
   */
  rule(at, name) {
    this.pen.fillStyle = colour(name);
    this.pen.fillRect(Math.round(this.x(at)), 0, 1, this.plot.bottom);
  }

  /**
   * @param {number} from
   * @param {number} to
   * @param {number} level
   * @param {string} fill
   */
  cell(from, to, level, fill) {
    const [left, top] = [Math.floor(this.x(from)), Math.floor(this.y(level + 0.5))];
    this.pen.fillStyle = fill;
    this.pen.fillRect(left, top, Math.ceil(this.x(to)) - left, Math.ceil(this.y(level - 0.5)) - top);
  }
}
