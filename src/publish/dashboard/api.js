// What the monitor answers, and the connection to it.

/**
 * @typedef {object} Row
 * @property {string} symbol
 * @property {string} state
 * @property {boolean} ready
 * @property {?number} time
 * @property {?number} price
 * @property {?number} volatility
 * @property {?number} relative
 * @property {boolean} jump_active
 * @property {number[]} trend
 * @property {?[time: number, logReturn: number, score: number]} jump
 */

/**
 * @typedef {object} Past
 * @property {Row} row
 * @property {number} bar_seconds
 * @property {number} year_seconds
 * @property {{seconds: number, volatility: number, variance_q05: number, variance_q95: number, value_at_risk_99: number}[]} horizons
 * @property {number[]} time
 * @property {number[]} price
 * @property {number[]} forecast
 * @property {number[]} low
 * @property {number[]} high
 * @property {(?number)[]} realized
 * @property {(?number)[]} loss_saved
 * @property {(?number)[][]} scalogram
 * @property {[time: number, model: string, d: number][]} memory
 * @property {[time: number, price: number, type: string][]} flags
 * @property {?[minute: number, factor: number][]} pattern
 */

/**
 * @typedef {object} Health
 * @property {string[]} problems
 * @property {[name: string, state: string][]} feeds
 * @property {?number} ticks
 * @property {number} rejected
 * @property {number} cleaned
 * @property {number} dropped
 * @property {number} reconnects
 * @property {number} subscribers
 * @property {[stage: string, nanos: number[]][]} latencies
 */

/** @typedef {{type: string, symbol: string, epoch: number, id: number, state: string, at_ns?: number, from_ns?: number, return: number, score: number}} Flag */

const TIMEOUT_MS = 4000;
const RETRY_MS = 1000;

export class Unauthorised extends Error {}

/** @param {string} token */
export function keepToken(token) {
  sessionStorage.setItem("token", token);
}

/**
 * Null for a symbol that the monitor does not know.
 * @param {string} route
 * @returns {Promise<any>}
 */
export async function get(route) {
  const token = sessionStorage.getItem("token");
  const headers = token ? { Authorization: `Bearer ${token}` } : undefined;
  const answer = await fetch(route, { headers, signal: AbortSignal.timeout(TIMEOUT_MS) });
  if (answer.status === 401) throw new Unauthorised();
  if (answer.status === 404) return null;
  if (!answer.ok) throw new Error(answer.statusText);
  return answer.json();
}

/**
 * Follows the jumps and bursts for good. Each connection begins with the recent ones.
 * @param {(flags: Flag[], isFresh: boolean) => void} take
 */
export function followFlags(take) {
  const url = new URL("v1/stream?events=jump,burst", location.href);
  url.protocol = url.protocol.replace("http", "ws");
  url.searchParams.set("token", sessionStorage.getItem("token") ?? "");
  const socket = new WebSocket(url);
  const again = () => {
    clearTimeout(silence);
    socket.onclose = socket.onmessage = null;
    socket.close();
    setTimeout(() => followFlags(take), RETRY_MS);
  };
  let silence = setTimeout(again, TIMEOUT_MS);
  // Live events wait for the recent ones, so that they keep their order.
  let recent = Promise.resolve();
  socket.onopen = () => {
    recent = get("dashboard/flags").then((flags) => take(flags, true), () => {});
  };
  socket.onclose = again;
  socket.onmessage = (message) => {
    clearTimeout(silence);
    silence = setTimeout(again, TIMEOUT_MS);
    const event = JSON.parse(message.data);
    if (event.type === "jump" || event.type === "burst") recent.then(() => take([event], false));
  };
}
