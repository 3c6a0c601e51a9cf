// One tunnel: its plots, and the leaves behind them.

import { badge, byID, html, update } from "./dom.js";
import * as format from "./format.js";
import { broken, title } from "./model.js";
import { Plot } from "./plot.js";

/** @import {Detail, Key, Tunnel} from "./model.js" */

const lossPlot = new Plot(byID("loss-plot"), "Loss", format.loss);
const delayPlot = new Plot(byID("delay-plot"), "Delay", format.delay);

/**
 * @param {Key} key
 * @param {Tunnel | undefined} tunnel undefined if the daemon has no such tunnel
 * @param {Detail | undefined} detail undefined until it has come
 */
export function showDetail(key, tunnel, detail) {
  update(byID("detail-name"), title(key));
  update(byID("detail-rd"), `RD ${format.name(key[2])}`);
  update(byID("detail-state"), tunnel ? badge(tunnel.state) : "");
  update(byID("detail-note"), tunnel ? note(tunnel) : "There is no such tunnel.");
  // While it waits, the panel keeps its size but shows nothing of the tunnel before.
  byID("detail-body").style.visibility = detail?.series ? "" : "hidden";
  if (!detail?.series) return;

  const { times, series } = detail;
  lossPlot.show({
    times, limit: detail.lossLimit,
    traces: [{ style: "forward", label: "forward", values: series.forward }, { style: "backward", label: "backward", values: series.backward }],
  });
  delayPlot.show({ times, limit: detail.delayLimit, traces: [{ style: "delay", label: "round trip", values: series.delay }] });
  update(byID("facts"), ...facts(detail, broken(tunnel)).map(([name, value]) =>
    html("div", {}, html("dt", {}, name), html("dd", {}, value))));
}

/** @param {Tunnel} t */
const note = (t) => (t.reason ? `Reason: ${format.words(t.reason)}. ${t.state.hint}` : t.state.hint);

/** @param {Detail} detail @param {boolean} inOutage @returns {string[][]} */
function facts({ leaves, times }, inOutage) {
  const delays = (/** @type {string[]} */ ...names) =>
    names.filter((leaf) => leaves[leaf] != null).map((leaf) => format.delay(leaves[leaf] / 1000)).join(", ") || "–";
  const share = (/** @type {string} */ part, /** @type {string} */ all) =>
    (leaves[all] == null ? "–" : `${format.count(leaves[part])} of ${format.count(leaves[all])}`);
  const pair = (/** @type {string} */ first, /** @type {string} */ second) =>
    `${format.count(leaves[first])}; ${format.count(leaves[second])}`;
  const bothWays = (/** @type {string} */ leaf) => pair(`forward-${leaf}`, `backward-${leaf}`);
  const lost = (/** @type {string} */ way) => share(`${way}-lost-pkts`, `${way}-sent-pkts`) +
    (inOutage && leaves[`${way}-sent-pkts`] != null ? " before the outage" : "");
  return [
    ["Packets lost forward", lost("forward")],
    ["Packets lost backward", lost("backward")],
    ["Unsettled forward; backward", bothWays("unsettled-pkts")],
    ["Unaccounted forward; backward", bothWays("unaccounted-pkts")],
    ["Surplus forward; backward", bothWays("surplus-pkts")],
    ["Seconds available; unavailable", pair("available-seconds", "unavailable-seconds")],
    ["Traffic direction", format.words(leaves["traffic-direction"] ?? "–")],
    ["Loss method", format.words(leaves.method ?? "–")],
    ["Delay min, mean, max", delays("two-way-min-ns", "two-way-mean-ns", "two-way-max-ns")],
    ["Delay p99, jitter", delays("two-way-p99-ns", "jitter-ns")],
    ["Queries answered", share("responses-received", "queries-sent")],
    ["Labels local, remote", `${leaves["local-label"] ?? "–"}, ${leaves["remote-label"] ?? "–"}`],
    ["Unmeasurable intervals", format.count(leaves["unmeasurable-intervals"])],
    ["Last change", leaves["last-change"] ? `${format.duration(times[times.length - 1] - leaves["last-change"] / 1e6)} ago` : "–"],
  ];
}
