// One tunnel: its plots, and the leaves behind them.

import { badge, byID, html, update } from "./dom.js";
import * as format from "./format.js";
import { isInOutage, title } from "./model.js";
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
    times, limit: detail.lossThreshold,
    traces: [
      { style: "forward", label: "forward", values: series.forward },
      { style: "backward", label: "backward", values: series.backward },
    ],
  });
  delayPlot.show({
    times, limit: detail.delayThreshold,
    traces: [{ style: "delay", label: "round trip", values: series.delay }],
  });
  update(byID("facts"), ...facts(detail, isInOutage(tunnel)).map(([name, value]) =>
    html("div", {}, html("dt", {}, name), html("dd", {}, value))));
}

/** @param {Tunnel} t */
const note = (t) => (t.reason ? `Reason: ${format.words(t.reason)}. ${t.state.hint}` : t.state.hint);

/**
 * A test checks each path here against the model.
 * @param {Detail} detail
 * @param {boolean} inOutage
 * @returns {string[][]}
 */
function facts({ leaves, times }, inOutage) {
  const count = (/** @type {string} */ path) => format.count(leaves[path]);
  const counts = (/** @type {string[]} */ ...paths) => paths.map(count).join("; ");
  const words = (/** @type {string} */ path) => format.words(leaves[path] ?? "–");
  const labels = (/** @type {string[]} */ ...paths) => paths.map((path) => leaves[path] ?? "–").join(", ");
  const delays = (/** @type {string[]} */ ...paths) =>
    paths.filter((path) => leaves[path] != null).map((path) => format.delay(leaves[path] / 1000)).join(", ") || "–";
  const share = (/** @type {string} */ part, /** @type {string} */ all) =>
    (leaves[all] == null ? "–" : `${count(part)} of ${count(all)}`);
  const loss = (/** @type {string} */ lost, /** @type {string} */ sent) =>
    share(lost, sent) + (inOutage && leaves[sent] != null ? " before the outage" : "");
  const ago = (/** @type {string} */ path) =>
    (leaves[path] ? `${format.duration(times[times.length - 1] - leaves[path] / 1e6)} ago` : "–");
  return [
    ["Packets lost forward", loss("loss/state/forward-lost-pkts", "loss/state/forward-sent-pkts")],
    ["Packets lost backward", loss("loss/state/backward-lost-pkts", "loss/state/backward-sent-pkts")],
    ["Unsettled forward; backward", counts("loss/state/forward-unsettled-pkts", "loss/state/backward-unsettled-pkts")],
    ["Unaccounted forward; backward",
      counts("loss/state/forward-unaccounted-pkts", "loss/state/backward-unaccounted-pkts")],
    ["Surplus forward; backward", counts("loss/state/forward-surplus-pkts", "loss/state/backward-surplus-pkts")],
    ["Seconds available; unavailable",
      counts("availability/state/available-seconds", "availability/state/unavailable-seconds")],
    ["Traffic direction", words("state/traffic-direction")],
    ["Loss method", words("loss/state/method")],
    ["Delay min, mean, max",
      delays("delay/state/two-way-min-ns", "delay/state/two-way-mean-ns", "delay/state/two-way-max-ns")],
    ["Delay p99, jitter", delays("delay/state/two-way-p99-ns", "delay/state/jitter-ns")],
    ["Queries answered", share("pm/state/responses-received", "pm/state/queries-sent")],
    ["Labels local, remote", labels("state/local-label", "state/remote-label")],
    ["Unmeasurable intervals", count("loss/state/unmeasurable-intervals")],
    ["Last change", ago("state/last-change")],
  ];
}
