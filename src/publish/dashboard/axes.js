// Axes: where a value lies along one, and its round numbers.

/** @typedef {[at: number, label: string][]} Ticks */

/**
 * @typedef {object} Axis
 * @property {(value: number) => number} share From 0 at its low end to 1 at the other.
 * @property {string} unit
 * @property {(most: number) => Ticks} ticks
 */

/**
 * @param {number} low
 * @param {number} high
 * @param {number} most
 * @returns {Ticks}
 */
function roundNumbers(low, high, most) {
  const power = 10 ** Math.floor(Math.log10((high - low) / most));
  const step = power * ([1, 2, 5].find((factor) => (high - low) / (factor * power) <= most) ?? 10);
  const [first, digits] = [Math.ceil(low / step), Math.max(0, -Math.floor(Math.log10(step) + 1e-9))];
  return Array.from({ length: Math.min(most + 1, Math.floor(high / step) - first + 1) }, (_, at) => {
    const value = (first + at) * step;
    const plain = () => value.toLocaleString("en-US", { minimumFractionDigits: digits, maximumFractionDigits: digits });
    return [value, digits > 12 || value > 1e12 ? value.toExponential(2) : plain()];
  });
}

/** @param {(?number)[]} values */
function extremes(values) {
  const known = values.filter((value) => value !== null);
  return known.length > 0 ? [Math.min(...known), Math.max(...known)] : [1, 1];
}

/**
 * @param {(?number)[]} values All that it must cover.
 * @param {string} unit
 * @returns {Axis}
 */
export function linearAxis(values, unit) {
  const [least, most] = extremes(values);
  const room = 0.06 * (most - least) || 0.01 * Math.abs(most) || 1;
  const [low, high] = [least === 0 ? 0 : least - room, most + room];
  return { unit, share: (value) => (value - low) / (high - low), ticks: (wanted) => roundNumbers(low, high, wanted) };
}

/**
 * Values below its range are put at its low end.
 * @param {(?number)[]} values
 * @param {string} unit
 * @returns {Axis}
 */
export function logAxis(values, unit) {
  const [least, most] = extremes(values.filter((value) => value !== null && value > 0));
  const room = Math.max(1.02, (most / least) ** 0.05);
  const [low, high] = [least / room, most * room];
  /** @param {number} wanted */
  const ticks = (wanted) => {
    if (high / low < 6) return roundNumbers(low, high, wanted - 1);
    const first = Math.floor(Math.log10(low));
    const powers = Array.from({ length: Math.ceil(Math.log10(high)) - first + 1 }, (_, at) => 10 ** (first + at));
    const options = [[1, 2, 5], [1, 3], [1]].map((digits) =>
      powers.flatMap((power) => digits.map((digit) => digit * power)).filter((value) => value >= low && value <= high));
    const round = options.find((own) => own.length <= wanted) ?? options[2];
    return round.map((value) => /** @type {[number, string]} */ ([value, value.toLocaleString("en-US", { maximumSignificantDigits: 1 })]));
  };
  return { unit, ticks, share: (value) => Math.log(Math.max(value, low) / low) / Math.log(high / low) };
}

/**
 * An axis with a place for each label, of which only as many are shown as fit.
 * @param {string[]} labels
 * @param {string} unit
 * @param {number} room Beyond the first place and the last.
 * @returns {Axis}
 */
export function axisOfPlaces(labels, unit, room) {
  /** @param {number} most */
  const ticks = (most) => {
    const step = Math.max(1, Math.ceil(labels.length / most));
    const places = labels.map((label, at) => /** @type {[number, string]} */ ([at, label]));
    return places.filter(([at]) => at % step === 0);
  };
  return { unit, ticks, share: (place) => (place + room) / (labels.length - 1 + 2 * room) };
}

const DAY_MS = 86_400_000;
const MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];
/** 1970 began on a Thursday. */
const MONDAY_MS = 4 * DAY_MS;

/** @type {(length: number, origin?: number) => (time: number) => number} */
const floorTo = (length, origin = 0) => (time) => origin + length * Math.floor((time - origin) / length);

/** @type {(months: number) => (time: number) => number} */
const floorToMonths = (months) => (time) => {
  const date = new Date(time);
  const month = months * Math.floor((12 * date.getUTCFullYear() + date.getUTCMonth()) / months);
  return Date.UTC(Math.floor(month / 12), month % 12);
};

/** Each takes a time on the page's clock back to a round one. The finest comes first. */
export const ROUND_TIMES = [
  ...[1, 5, 15, 30, 60, 120, 300, 600, 1800, 3600, 7200, 10_800, 21_600, 43_200, 86_400, 172_800].map((seconds) => floorTo(1000 * seconds)),
  floorTo(7 * DAY_MS, MONDAY_MS),
  ...[1, 3, 6, 12, 24, 60, 120].map(floorToMonths),
];

/**
 * Names the largest unit that has changed since the label before.
 * @param {number} time On the page's clock.
 * @param {number} before
 */
export function timeLabel(time, before) {
  const [date, earlier] = [new Date(time), new Date(before)];
  const text = date.toISOString();
  if (date.getUTCFullYear() !== earlier.getUTCFullYear()) return text.slice(0, 4);
  if (Math.floor(time / DAY_MS) !== Math.floor(before / DAY_MS)) return `${date.getUTCDate()} ${MONTHS[date.getUTCMonth()]}`;
  return text.slice(11, date.getUTCSeconds() === 0 ? 16 : 19);
}
