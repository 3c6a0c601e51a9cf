// The four tables: tunnels, VRFs, neighbors and interconnects.

import { badge, byID, html } from "./dom.js";
import * as format from "./format.js";
import { isInOutage, unsettledText, hasKey, keyOf } from "./model.js";
import { sparkline } from "./plot.js";
import { Table } from "./table.js";

/** @import {Figure, Key, Link, Neighbor, Overview, Recent, Series, Tunnel, VRF} from "./model.js" */

/** A name that may be cut short, and is whole under the pointer. @param {string} text */
const named = (text) => html("span", { title: format.name(text) }, format.name(text));

/** @param {Neighbor} n */
export const neighborIsDown = (n) => n.state !== "ESTABLISHED" && n.state !== "DISABLED";

/** @param {Series} s @returns {Figure[]} the loss in the worse direction */
const worseLoss = (s) => s.forward.map((f, i) => (f === null ? s.backward[i] : Math.max(f, s.backward[i] ?? 0)));

/** @param {string} text a second line in a cell, if there is any */
const subtitle = (text) => (text ? [html("small", {}, text)] : []);

/** @param {Tunnel} t */
const stateOf = (t) => html("span", {}, badge(t.state), ...subtitle(format.words(t.reason ?? "")));

/** Shows no 0% during an outage: that figure is from before it. @param {Tunnel} t */
function lossOf(t) {
  if (t.unsettled) return html("b", { class: "damage" }, unsettledText(t));
  return format.loss(isInOutage(t) && !t.peak ? null : t.peak);
}

/** @param {Link} l */
function linkState(l) {
  if (l.up) return badge({ label: "up", tone: "" });
  return badge({ label: format.words(l.reason || "down"), tone: l.vrf ? "warn" : "bad" });
}

/** @param {VRF} v */
const reasonsOf = (v) => Object.entries(v.packets?.drops ?? {}).sort(([, a], [, b]) => b - a)
  .map(([reason, n]) => `${format.count(n)} ${reason}`).join(", ");

export class Lists {
  /** @type {Recent} */ recent = { times: [], series: [] };
  #now = 0;
  #tunnels;
  #vrfs;
  #neighbors;
  #links;

  /** @param {(t: Tunnel) => void} select @param {() => void} onPageChange */
  constructor(select, onPageChange) {
    this.#tunnels = new Table(byID("worst"), {
      key: (/** @type {Tunnel} */ t) => keyOf(t).join(" "), pageSize: 8, onPageChange, select,
      columns: [
        {
          title: "VRF", style: "name",
          cell: (t) => html("span", {}, named(t.vrf), html("small", { class: "narrow" }, t.pe)),
        },
        { title: "Remote PE, RD", style: "wide", cell: (t) => html("span", {}, t.pe, html("small", {}, t.rd)) },
        { title: "State", cell: stateOf },
        { title: "Peak loss", style: "number", cell: lossOf },
        { title: "", style: "trend", cell: (t) => this.#spark(t, worseLoss, "forward") },
        { title: "Mean delay", style: "number", cell: (t) => format.delay(t.mean) },
        { title: "", style: "trend", cell: (t) => this.#spark(t, (s) => s.delay, "delay") },
      ],
    });
    this.#vrfs = new Table(byID("vrfs"), {
      key: (/** @type {VRF} */ v) => v.name, pageSize: 8, onPageChange,
      columns: [
        { title: "VRF", style: "name", cell: (v) => named(v.name) },
        { title: "In", style: "number", cell: (v) => format.count(v.packets?.in) },
        { title: "Out", style: "number", cell: (v) => format.count(v.packets?.out) },
        { title: "Dropped", style: "number", cell: (v) => format.count(v.packets?.dropped) },
        { title: "Reasons", style: "prose wide", cell: (v) => named(reasonsOf(v)) },
      ],
    });
    this.#neighbors = new Table(byID("neighbors"), {
      key: (/** @type {Neighbor} */ n) => `${n.instance} ${n.address}`, pageSize: 15, onPageChange,
      columns: [
        { title: "Address", cell: (n) => n.address },
        { title: "Instance", style: "name", cell: (n) => named(n.instance) },
        { title: "AS", style: "wide", cell: (n) => String(n.as) },
        { title: "State", cell: (n) => badge({ label: format.words(n.state), tone: neighborIsDown(n) ? "bad" : "" }) },
        { title: "Description", style: "prose wide", cell: (n) => named(n.description) },
        {
          title: "Up for", style: "number wide",
          cell: (n) => (n.state === "ESTABLISHED" ? format.duration(this.#now - n.since) : "–"),
        },
        { title: "Times established", style: "number wide", cell: (n) => format.count(n.transitions) },
        { title: "Routes received", style: "number wide", cell: (n) => format.count(n.received) },
        { title: "Routes sent", style: "number wide", cell: (n) => format.count(n.sent) },
      ],
    });
    this.#links = new Table(byID("links"), {
      key: (/** @type {Link} */ l) => `${l.interface} ${l.vrf}`, pageSize: 15, onPageChange,
      columns: [
        { title: "Link", cell: (l) => format.name(l.interface) },
        { title: "Neighbor", style: "wide", cell: (l) => l.neighbor },
        {
          title: "VRF", style: "name",
          cell: (l) => (l.vrf ? named(l.vrf) : html("span", { class: "empty" }, "the link")),
        },
        { title: "VLAN", cell: (l) => (l.vlan === 0 ? "untagged" : String(l.vlan ?? "–")) },
        { title: "State", cell: linkState },
      ],
    });
  }

  /** @param {Tunnel} t @param {(s: Series) => Figure[]} values @param {string} style */
  #spark(t, values, style) {
    const series = this.recent.series.find((s) => hasKey(t, s.key));
    return series ? sparkline(this.recent.times, values(series), style) : html("span", { class: "spark" });
  }

  toFirstPage() {
    for (const table of [this.#tunnels, this.#vrfs, this.#neighbors, this.#links]) table.toFirstPage();
  }

  /**
   * Returns the tunnels that are in sight.
   * @param {Tunnel[]} ranked
   * @param {Key | undefined} chosen
   */
  showTunnels(ranked, chosen) {
    return this.#tunnels.show(ranked, "", (t) => hasKey(t, chosen));
  }

  /** @param {Overview} all @param {Overview} filtered */
  showVRFs(all, { vrfs }) {
    byID("vrfs").hidden = !all.vrfs.some((v) => v.packets);
    const mostDropped = vrfs.toSorted((a, b) => (b.packets?.dropped ?? 0) - (a.packets?.dropped ?? 0));
    this.#vrfs.show(mostDropped, "No VRF matches the filter.");
  }

  /** @param {Overview} all @param {Overview} filtered */
  showNeighborsAndLinks(all, { time, neighbors, links }) {
    const { byName } = format;
    this.#now = time;
    this.#neighbors.show(
      neighbors.toSorted((a, b) =>
        +neighborIsDown(b) - +neighborIsDown(a) || byName(a.instance, b.instance) || byName(a.address, b.address)),
      all.neighbors.length ? "No neighbor matches the filter." : "No neighbors are configured.");
    byID("links").hidden = !all.links.length;
    this.#links.show(
      links.toSorted((a, b) => +a.up - +b.up || byName(a.interface, b.interface) || byName(a.vrf, b.vrf)),
      "No interconnect matches the filter.");
  }
}
