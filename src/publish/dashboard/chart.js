// Draws one chart on a canvas: axes with their units, then lines, bands, marks or cells.

/** @typedef {[at: number, label: string][]} Ticks */
/** @typedef {{low: number, high: number, unit: string, ticks: (most: number) => Ticks}} Axis */

const MARGIN = { top: 24, right: 16, bottom: 36 };

/** @param {string} name */
export const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);

/**
 * An axis with round numbers that covers `values`.
 * @param {(?number)[]} values
 * @param {string} unit
 * @returns {Axis}
 */
export function axisOver(values, unit) {
  const known = values.filter((value) => value !== null);
  const [least, most] = [Math.min(...known), Math.max(...known)];
  const room = 0.06 * (most - least) || 0.01 * Math.abs(most) || 1;
  const [low, high] = [least === 0 ? 0 : least - room, most + room];
  /** @param {number} wanted */
  const ticks = (wanted) => {
    const power = 10 ** Math.floor(Math.log10((high - low) / wanted));
    const step = power * ([1, 2, 5].find((factor) => (high - low) / (factor * power) <= wanted) ?? 10);
    const [first, digits] = [Math.ceil(low / step), Math.max(0, -Math.floor(Math.log10(step) + 1e-9))];
    return Array.from({ length: Math.min(wanted + 1, Math.floor(high / step) - first + 1) }, (_, at) => {
      const value = (first + at) * step;
      return /** @type {[number, string]} */ ([value, digits > 12 || value > 1e12 ? value.toExponential(2) : value.toFixed(digits)]);
    });
  };
  return { low, high, unit, ticks };
}

/**
 * An axis with a place for each label, of which only as many are shown as fit.
 * @param {string[]} labels
 * @param {string} unit
 * @param {number} [room] Beyond the first place and the last.
 * @returns {Axis}
 */
export function axisOfPlaces(labels, unit, room = 0) {
  /** @param {number} most */
  const ticks = (most) => {
    const step = Math.max(1, Math.ceil(labels.length / most));
    const places = labels.map((label, at) => /** @type {[number, string]} */ ([at, label]));
    return places.filter(([at]) => at % step === Math.floor((step - 1) / 2));
  };
  return { low: -room, high: Math.max(labels.length - 1 + room, 0.5), unit, ticks };
}

/** @param {string} id */
function blank(id) {
  const canvas = /** @type {HTMLCanvasElement} */ (document.getElementById(id));
  const { clientWidth: width, clientHeight: height } = canvas;
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  const pen = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
  pen.scale(devicePixelRatio, devicePixelRatio);
  Object.assign(pen, { font: "11px system-ui, sans-serif", textBaseline: "middle", lineJoin: "round" });
  pen.fillStyle = colour("quiet");
  return { pen, width, height };
}

/**
 * Says why a chart is empty.
 * @param {string} id
 * @param {string} reason
 */
export function explain(id, reason) {
  const { pen, width, height } = blank(id);
  pen.textAlign = "center";
  pen.fillText(reason, width / 2, height / 2);
}

export class Chart {
  /**
   * @param {string} id
   * @param {Axis} across
   * @param {Axis} up
   */
  constructor(id, across, up) {
    const { pen, width, height } = blank(id);
    const [levels, bottom, right] = [up.ticks(7), height - MARGIN.bottom, width - MARGIN.right];
    const left = 8 + Math.max(38, ...levels.map(([, label]) => pen.measureText(label).width));
    this.pen = pen;
    this.legendEnd = right;
    /** @param {number} value */
    this.x = (value) => left + ((value - across.low) / (across.high - across.low)) * (right - left);
    /** @param {number} value */
    this.y = (value) => bottom - ((value - up.low) / (up.high - up.low)) * (bottom - MARGIN.top);
    pen.fillText(up.unit, 0, 8);
    pen.textAlign = "right";
    pen.fillText(across.unit, right, height - 7);
    for (const [at, label] of levels) pen.fillText(label, left - 7, this.y(at));
    pen.textAlign = "center";
    for (const [at, label] of across.ticks(Math.max(3, Math.floor((right - left) / 95)))) {
      pen.fillText(label, Math.min(this.x(at), width - pen.measureText(label).width / 2), bottom + 13);
      pen.fillRect(this.x(at), bottom, 1, 4);
    }
    pen.fillStyle = colour("line");
    for (const y of [bottom, ...levels.map(([at]) => this.y(at))]) pen.fillRect(left, Math.round(y), right - left, 1);
  }

  /**
   * @param {string} label
   * @param {string} fill
   */
  legend(label, fill) {
    const { pen } = this;
    Object.assign(pen, { fillStyle: colour("quiet"), textAlign: "right" });
    pen.fillText(label, this.legendEnd, 8);
    this.legendEnd -= pen.measureText(label).width + 24;
    pen.fillStyle = fill;
    pen.fillRect(this.legendEnd + 11, 4, 9, 8);
  }

  /**
   * A null leaves a hole.
   * @param {(?number)[]} values
   * @param {string} name Of a colour.
   * @param {{places?: number[], width?: number}} [options]
   */
  line(values, name, { places, width = 1.6 } = {}) {
    const { pen } = this;
    Object.assign(pen, { strokeStyle: colour(name), lineWidth: width, lineCap: "round" });
    pen.beginPath();
    values.forEach((value, at) => {
      if (value === null) return;
      const [x, y] = [this.x(places?.[at] ?? at), this.y(value)];
      if ((values[at - 1] ?? null) === null) pen.moveTo(x, y);
      pen.lineTo(x, y);
    });
    pen.stroke();
  }

  /**
   * @param {number[]} lows
   * @param {number[]} highs
   */
  band(lows, highs) {
    const { pen } = this;
    Object.assign(pen, { fillStyle: colour("accent"), globalAlpha: 0.16 });
    pen.beginPath();
    highs.forEach((high, at) => pen.lineTo(this.x(at), this.y(high)));
    for (let at = lows.length - 1; at >= 0; at--) pen.lineTo(this.x(at), this.y(lows[at]));
    pen.fill();
    pen.globalAlpha = 1;
  }

  /**
   * @param {number} at
   * @param {number} value
   * @param {string} name Of a colour.
   */
  mark(at, value, name) {
    this.pen.fillStyle = colour(name);
    this.pen.beginPath();
    this.pen.arc(this.x(at), this.y(value), 3.5, 0, 2 * Math.PI);
    this.pen.fill();
  }

  /**
   * @param {number} at
   * @param {number} level
   * @param {string} fill
   */
  cell(at, level, fill) {
    const [left, top] = [Math.floor(this.x(at - 0.5)), Math.floor(this.y(level + 0.5))];
    this.pen.fillStyle = fill;
    this.pen.fillRect(left, top, Math.ceil(this.x(at + 0.5)) - left, Math.ceil(this.y(level - 0.5)) - top);
  }
}
