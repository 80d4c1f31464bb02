// The view, kept in the address so that it outlives a reload and can be sent to a colleague.

/** @typedef {Record<string, ?string>} Changes */

/** These belong to one symbol's or portfolio's page. The others hold for every page. */
const OF_PAGE = ["symbol", "portfolio", "flag", "from", "to", "span", "around"];
/** @type {Changes} */
export const NO_PERIOD = { from: null, to: null, span: null, around: null };

const current = () => new URLSearchParams(location.hash.slice(1));

/** @param {string} key */
export const chosen = (key) => current().get(key);

/** The symbol or the portfolio whose page is shown. */
export const pageName = () => chosen("portfolio") ?? chosen("symbol");

/**
 * The address with these changes. A null or an empty text removes its key.
 * @param {Changes} changes
 */
export function changed(changes) {
  const keys = current();
  for (const [key, value] of Object.entries(changes)) {
    if (value) keys.set(key, value);
    else keys.delete(key);
  }
  return `#${keys.toString().replaceAll("%3A", ":")}`;
}

/**
 * The address of another page.
 * @param {Changes} keys
 */
export const pageOf = (keys) => changed({ ...Object.fromEntries(OF_PAGE.map((key) => [key, null])), ...keys });

/**
 * Changes the view without a new entry for the Back button.
 * @param {Changes} changes
 */
export function choose(changes) {
  history.replaceState(null, "", changed(changes));
  dispatchEvent(new Event("viewchange"));
}

/** @param {number} millis */
export const asText = (millis) => new Date(millis).toISOString().replace(".000", "");

/** @param {string} key */
export function chosenTime(key) {
  const millis = Date.parse(chosen(key) ?? "");
  return Number.isNaN(millis) ? null : millis;
}
