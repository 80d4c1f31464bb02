// Times on the clock that the page shows: the market's, UTC or the user's.

import { chosen } from "./address.js";

const QUARTER_HOUR_MS = 900_000;

/** @param {string | undefined} timeZone */
const formatIn = (timeZone) => new Intl.DateTimeFormat("en-US", { timeZone, timeZoneName: "longOffset" });

let format = formatIn("UTC");
let wanted = "UTC";
/** @type {Map<number, number>} By the quarter hour, within which no clock changes. */
const offsets = new Map();

/** @param {?string} market The zone of the symbol that is shown, if it is known. */
export function setZone(market) {
  const zone = { utc: "UTC", local: Intl.DateTimeFormat().resolvedOptions().timeZone }[chosen("clock") ?? ""] ?? market ?? "UTC";
  if (zone === wanted) return;
  wanted = zone;
  offsets.clear();
  try {
    format = formatIn(zone);
  } catch {
    // The browser lacks this zone, and the page then says UTC.
    format = formatIn("UTC");
  }
}

export const zoneName = () => format.resolvedOptions().timeZone.split("/").pop()?.replaceAll("_", " ") ?? "";

/**
 * The time on this clock, as if that were UTC.
 * @param {number} millis
 */
export function local(millis) {
  const key = Math.floor(millis / QUARTER_HOUR_MS);
  if (!offsets.has(key)) {
    const [, sign, hours = 0, minutes = 0] = /GMT(?:([+-])(\d+):(\d+))?/.exec(format.format(millis)) ?? [];
    offsets.set(key, (sign === "-" ? -60_000 : 60_000) * (60 * Number(hours) + Number(minutes)));
  }
  return millis + (offsets.get(key) ?? 0);
}

/**
 * The inverse of `local`.
 * @param {number} time
 */
export function instant(time) {
  const guess = 2 * time - local(time);
  return guess + time - local(guess);
}

/** @param {number} millis */
export const stamp = (millis) => new Date(local(millis)).toISOString().slice(0, 19).replace("T", " ");

/** @param {number} millis */
export const shortStamp = (millis) => stamp(millis).replace(/:00$/, "");

/**
 * A double cannot hold every nanosecond, so a whole second could otherwise fall just short.
 * @param {number} nanos
 */
export const inMillis = (nanos) => Math.floor(nanos / 1e6 + 1e-3);
