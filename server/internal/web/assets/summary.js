// The figures at the top, which cover the whole PE whatever the filter.

import { byID, html, update } from "./dom.js";
import * as format from "./format.js";
import { neighborIsDown } from "./lists.js";
import { keyOf, states, title, isUnhealthy } from "./model.js";

/** @import {Overview, Tunnel} from "./model.js" */

/** @param {string} name @param {string} value @param {string} remark @param {string} tone */
function tile(name, value, remark, tone = "") {
  return html("div", { class: tone },
    html("dt", {}, name), html("dd", {}, value), html("dd", { title: remark }, remark));
}

/** @param {number} n @param {string} noun */
const plural = (n, noun) => `${format.count(n)} ${noun}${n === 1 ? "" : "s"}`;

/** @param {string} name @param {Tunnel[]} tunnels @param {"loss" | "delay"} figure */
function highest(name, tunnels, figure) {
  const top = tunnels.reduce((a, t) => ((t[figure] ?? -1) > (a[figure] ?? -1) ? t : a), tunnels[0]);
  const value = top?.[figure] ?? null;
  const remark = value === null ? "nothing is measured" : value ? title(keyOf(top)) : "on every tunnel measured";
  return tile(name, format[figure](value), remark, figure === "loss" && value ? "warn" : "");
}

/** @param {string} name @param {number} up @param {number} all @param {string} tone for when some are not up */
function share(name, up, all, tone) {
  const remark = !all ? "none" : up < all ? `${format.count(all - up)} not up` : "all up";
  return tile(name, all ? `${format.count(up)} of ${format.count(all)}` : "0", remark, up < all ? tone : "");
}

/** @param {Overview} overview */
export function showSummary({ vrfs, neighbors, links, routerID, as }) {
  const tunnels = vrfs.flatMap((v) => v.tunnels);
  const kinds = [...Map.groupBy(tunnels.filter(isUnhealthy), (t) => t.state)].sort(([a], [b]) => a.rank - b.rank);
  const trouble = kinds.reduce((sum, [, some]) => sum + some.length, 0);
  const present = tunnels.filter((t) => t.state !== states.gone).length;
  const unsettled = tunnels.reduce((sum, t) => sum + (t.unsettled ?? 0), 0);
  const enabled = neighbors.filter((n) => n.state !== "DISABLED");
  const causes = kinds.map(([state, some]) => `${format.count(some.length)} ${state.label}`.replaceAll(" ", "\u00a0"));
  update(byID("summary"),
    tile("Tunnels", format.count(present), `in ${plural(vrfs.length, "VRF")}`),
    tile("In trouble", format.count(trouble), causes.join(", ") || "none", kinds[0]?.[0].tone),
    ...(unsettled ? [tile("Unsettled", format.count(unsettled), "packets in outages", "bad")] : []),
    highest("Highest loss", tunnels, "loss"),
    highest("Highest delay", tunnels, "delay"),
    share("BGP sessions", enabled.filter((n) => !neighborIsDown(n)).length, enabled.length, "bad"),
    ...(links.length ? [share("Interconnects", links.filter((l) => l.up).length, links.length, "warn")] : []));
  update(byID("router"), routerID ? `${routerID} · AS ${as}` : "");
  document.title = `${trouble ? `(${format.count(trouble)}) ` : ""}vtpe ${routerID ?? ""}`;
}
