// What the monitor answers, and the connection to it. Times are in milliseconds, but for an event's own.

/**
 * @typedef {object} Row
 * @property {string} symbol
 * @property {string} state
 * @property {string} [reason] Why its venue refuses it.
 * @property {boolean} ready
 * @property {?number} last_tick
 * @property {?number} age In seconds.
 * @property {?number} price
 * @property {?number} volatility
 * @property {?number} relative
 * @property {boolean} jump_active
 * @property {number[]} trend
 * @property {?[time: number, logReturn: number, score: number]} jump
 */

/**
 * An entry of an event's `horizons` or `terms`.
 * @typedef {object} Entry
 * @property {number} [seconds]
 * @property {string} [term]
 * @property {number} [until_ns]
 * @property {number} variance
 * @property {number} sigma
 * @property {number} [volatility]
 * @property {number} variance_q05
 * @property {number} variance_q95
 * @property {number} value_at_risk_99
 * @property {number} expected_shortfall_975
 */

/** @typedef {{type: string, time_ns: number, ready: boolean, price: number, relative_volatility: ?number, horizons?: Entry[], terms?: Entry[]}} Forecast */

/**
 * A jump, a burst, a co-jump or an alert, with the fields of its type.
 * @typedef {object} Flag
 * @property {string} type
 * @property {string} symbol
 * @property {number} seq
 * @property {number} time_ns
 * @property {string} [state]
 * @property {number} [at_ns]
 * @property {number} [from_ns]
 * @property {number} return
 * @property {number} score
 * @property {number} price
 * @property {{symbol: string, return: number}[]} members
 * @property {string} name
 * @property {string} field
 * @property {number} value
 * @property {number} threshold
 */

/** @typedef {{key: string, event: Flag}} Listed */
/** @typedef {{event: Flag, pairs: [before: ?Forecast, after: ?Forecast][]}} Moment */
/** @typedef {(?number)[]} Curve */

/**
 * @typedef {object} SymbolCharts
 * @property {?[first: number, last: number]} extent
 * @property {boolean} is_whole
 * @property {?string} zone
 * @property {number} bar_seconds
 * @property {number[]} horizons
 * @property {number} horizon
 * @property {?Forecast} forecast
 * @property {?Forecast} outlook
 * @property {number[]} time
 * @property {number[]} breaks The points that follow one.
 * @property {number[]} price
 * @property {Curve[]} volatilities For each horizon.
 * @property {Curve} low
 * @property {Curve} high
 * @property {Curve} realized
 * @property {?Curve} loss_saved
 * @property {Curve[]} scalogram
 * @property {[time: number, model: string, d: number][]} memory
 * @property {[time: number, price: number, type: string, key: ?string][]} marks
 * @property {?[minute: number, factor: number][]} pattern
 */

/** @typedef {{reach: string, is_term: boolean, is_ready: boolean, sigma: number, value_at_risk_99: number, expected_shortfall_975: number}} Risk */
/** @typedef {{name: string, time: number, members: number, missing: string[], risks: Risk[]}} Portfolio */

/**
 * @typedef {object} PortfolioCharts
 * @property {[first: number, last: number]} extent
 * @property {boolean} is_whole
 * @property {Portfolio} summary
 * @property {string} reach
 * @property {number[]} time
 * @property {number[]} breaks
 * @property {number[]} sigma
 * @property {number[]} value_at_risk
 * @property {number[]} shortfall
 * @property {[symbol: string, part: number, weight: ?number][]} contributions
 * @property {[count: number, part: number]} others
 * @property {?{time: number, symbols: string[], rows: Curve[]}} correlations
 * @property {[time: number, key: string][]} marks
 */

/**
 * @typedef {object} Health
 * @property {"live" | "replay" | "view"} mode
 * @property {boolean} has_ended
 * @property {string[]} problems
 * @property {[name: string, state: string][]} feeds
 * @property {?number} ticks
 * @property {number} rejected
 * @property {number} cleaned
 * @property {number} dropped
 * @property {number} reconnects
 * @property {number} subscribers
 * @property {string} history
 * @property {[stage: string, nanos: number[]][]} latencies
 * @property {?string} zone
 * @property {Portfolio[]} portfolios
 * @property {Listed[]} alerts
 * @property {number} raised
 */

const TIMEOUT_MS = 5000;
/** Longer than the monitor waits for its history, so that its reason arrives. */
export const QUERY_TIMEOUT_MS = 20_000;
const RETRY_MS = 2000;

export class Unauthorised extends Error {}

/** The monitor answers, but cannot do this. */
export class Refused extends Error {}

export const hasToken = () => sessionStorage.getItem("token") !== null;

/**
 * False for one that no header could carry.
 * @param {string} token
 */
export function keepToken(token) {
  const isUsable = /^[ -~]+$/.test(token.trim());
  if (isUsable) sessionStorage.setItem("token", token.trim());
  else sessionStorage.removeItem("token");
  return isUsable;
}

/**
 * Null for a symbol that the monitor does not know.
 * @param {string} route
 * @param {Record<string, ?(string | number)>} [parameters]
 * @param {number} [timeout]
 * @returns {Promise<any>}
 */
export async function get(route, parameters = {}, timeout = TIMEOUT_MS) {
  const given = Object.entries(parameters).filter(([, value]) => value !== null);
  const query = new URLSearchParams(given.map(([key, value]) => [key, String(value)]));
  const headers = hasToken() ? { Authorization: `Bearer ${sessionStorage.getItem("token")}` } : undefined;
  const answer = await fetch(`dashboard/${route}?${query}`, { headers, signal: AbortSignal.timeout(timeout) });
  if (answer.status === 401) throw new Unauthorised();
  if (answer.ok) return answer.json();
  // A proxy's own error page is no JSON, and so counts as no answer.
  const { error } = await answer.json();
  if (answer.status === 404) return null;
  throw new Refused(error);
}

/**
 * Hears of each flag at once, for good. Polling finds it too, up to a second later.
 * @param {() => void} onFlag
 * @param {(isOpen: boolean) => void} onChange
 */
export function followFlags(onFlag, onChange) {
  const url = new URL("v1/stream?events=jump,burst,cojump,alert&after=", location.href);
  url.protocol = url.protocol.replace("http", "ws");
  url.searchParams.set("token", sessionStorage.getItem("token") ?? "");
  const socket = new WebSocket(url);
  const again = () => {
    clearTimeout(silence);
    socket.onclose = socket.onmessage = null;
    socket.close();
    onChange(false);
    setTimeout(() => followFlags(onFlag, onChange), RETRY_MS);
  };
  let silence = setTimeout(again, TIMEOUT_MS);
  socket.onclose = again;
  socket.onmessage = (message) => {
    clearTimeout(silence);
    silence = setTimeout(again, TIMEOUT_MS);
    onChange(true);
    if (JSON.parse(message.data).type !== "heartbeat") onFlag();
  };
}
