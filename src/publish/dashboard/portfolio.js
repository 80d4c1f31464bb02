// One portfolio's page: its risk over time, who contributes to it, and the members' correlations.

import { pageOf } from "./address.js";
import { linearAxis, logAxis } from "./axes.js";
import { blank, colour, explain } from "./chart.js";
import { shortStamp } from "./clock.js";
import { NONE, amount, byId, count, element, fill, fillTable, labelled, link, percent, pill, reachName } from "./format.js";
import { Timeline, clearTimeline, isLog, showToolbar } from "./timeline.js";

/** @typedef {import("./api.js").PortfolioCharts} Charts */

const MISSING_NAMED = 5;
/** A smaller cell has no room for its number. */
const NUMBERED_PIXELS = 25;

/** @param {import("./api.js").Portfolio} portfolio */
export function portfolioPill({ missing, risks }) {
  if (missing.length > 0) return pill(`${count(missing.length)} missing`, "bad");
  return risks[0]?.is_ready ? pill("ready", "good") : pill("warming");
}

/** @param {Charts} charts */
function drawRisk({ time, breaks, extent, is_whole, sigma, value_at_risk, shortfall, marks }) {
  if (time.length < 2) {
    clearTimeline();
    return explain("risk", "The history has too few events in this period.");
  }
  /** @type {[name: string, values: number[], colour: string][]} */
  const curves = [["97.5% ES", shortfall, "second"], ["99% VaR", value_at_risk, "accent"], ["sigma", sigma, "good"]];
  new Timeline({ time, breaks, extent, is_whole }, (timeline) => {
    const values = curves.flatMap((curve) => timeline.inSight(curve[1]));
    const up = isLog() ? logAxis(values, "") : linearAxis([0, ...values], "");
    const chart = timeline.chart("risk", up, (at) => [
      ...curves.map(([name, own, tone]) => labelled(name, amount(own[at]), tone)),
      element("span", "bad", "● co-jump"),
    ]);
    for (const [, own, tone] of curves) chart.line(timeline.places, own, tone, tone === "second" ? 1 : 1.5);
    for (const [at, key] of marks) {
      chart.mark(timeline.place(at), value_at_risk[timeline.nearest(timeline.place(at))], "bad", marks.length > 60 ? 2.2 : 3.5);
      timeline.link(chart, timeline.place(at), key);
    }
  }).draw();
}

/** @param {Charts} charts */
function showContributions({ contributions, others: [others, rest] }) {
  const parts = [...contributions.map((own) => own[1]), ...(others > 0 ? [rest] : [])];
  const sigma = parts.reduce((sum, part) => sum + part, 0);
  const [low, high] = [Math.min(0, ...parts), Math.max(0, ...parts)];
  /** @param {number} part */
  const cells = (part) => {
    const bar = element("span", `bar ${part < 0 ? "good" : "accent"}`);
    bar.style.setProperty("--from", `${(100 * (Math.min(part, 0) - low)) / (high - low || 1)}%`);
    bar.style.setProperty("--share", `${(100 * Math.abs(part)) / (high - low || 1)}%`);
    return [amount(part), percent(sigma > 0 ? part / sigma : null).replace("-", "−"), bar];
  };
  fillTable("contributions", ["member", "weight", "part", "share", ""], [
    ...contributions.map(([symbol, part, weight]) => [link(pageOf({ symbol }), symbol), weight === null ? NONE : amount(weight), ...cells(part)]),
    ...(others > 0 ? [[`${count(others)} others`, "", ...cells(rest)]] : []),
  ]);
}

/** @param {Charts} charts */
function drawMap({ correlations: map, others }) {
  byId("map-time").textContent = map ? `${others[0] > 0 ? "of the largest contributors, " : ""}as of ${shortStamp(map.time)}` : "";
  byId("map").onpointermove = null;
  if (!map) return explain("map", "None is kept; past 100 members, --events must name covariance.");
  const { canvas, pen, width } = blank("map");
  const margin = Math.min(90, 8 + Math.max(...map.symbols.map((own) => pen.measureText(own).width)));
  const side = (width - margin) / map.symbols.length;
  pen.font = `${Math.min(11, side)}px system-ui, sans-serif`;
  map.symbols.forEach((symbol, i) => {
    Object.assign(pen, { fillStyle: colour("quiet"), textAlign: "right" });
    pen.fillText(symbol, margin - 6, (i + 0.5) * side, margin - 6);
    pen.save();
    pen.rotate(-Math.PI / 2);
    pen.fillText(symbol, margin - width - 6, margin + (i + 0.5) * side, margin - 6);
    pen.restore();
    map.rows[i].forEach((value, j) => {
      const [left, top] = [margin + j * side, i * side];
      Object.assign(pen, { fillStyle: colour((value ?? 0) < 0 ? "second" : "accent"), globalAlpha: 0.04 + 0.6 * Math.abs(value ?? 0) });
      pen.fillRect(left, top, side - 1, side - 1);
      Object.assign(pen, { fillStyle: colour("text"), globalAlpha: 1, textAlign: "center" });
      if (side >= NUMBERED_PIXELS) pen.fillText(value?.toFixed(2).replace("0.", ".") ?? NONE, left + side / 2, top + side / 2, side - 4);
    });
  });
  canvas.onpointermove = ({ offsetX, offsetY }) => {
    const [i, j] = [offsetY, offsetX - margin].map((at) => Math.floor(at / side));
    const value = map.rows[i]?.[j];
    fill(byId("cell"), value === undefined ? [] : [labelled(`${map.symbols[i]} with ${map.symbols[j]}`, value?.toFixed(3) ?? NONE)]);
  };
}

/** @param {?Charts} charts */
export function showPortfolio(charts) {
  byId("portfolio").hidden = charts === null;
  if (charts === null) return fill(byId("facts"), [element("span", "quiet", "Nothing has been published for this portfolio.")]);
  const { risks, members, missing, time } = charts.summary;
  const named = missing.slice(0, MISSING_NAMED).join(", ") + (missing.length > MISSING_NAMED ? ", …" : "");
  fill(byId("facts"), [portfolioPill(charts.summary), labelled("members", count(members)), ...(named ? [labelled("missing", named)] : [])]);
  showToolbar(risks.map((risk) => [risk.reach, reachName(risk)]), charts.reach);
  byId("risk-time").textContent = `as of ${shortStamp(time)}`;
  fillTable("risks", ["ahead", "sigma", "99% VaR", "97.5% ES"], risks.map((risk) => [
    element("span", risk.reach === charts.reach ? "name accent" : "", reachName(risk), risk.is_ready ? "" : ", not ready"),
    ...[risk.sigma, risk.value_at_risk_99, risk.expected_shortfall_975].map(amount),
  ]));
  drawRisk(charts);
  showContributions(charts);
  drawMap(charts);
}
