// What the daemon sends, and how the page ranks and filters it. Times are in
// milliseconds, loss in parts per million and delay in microseconds.

import { byName, count, name } from "./format.js";

/**
 * @typedef {number | null} Figure null if not measured
 * @typedef {[vrf: string, pe: string, rd: string]} Key
 * @typedef {{label: string, tone: string, rank: number, hint: string}} State
 * @typedef {{id: number, pe: string, rd: string, condition?: keyof typeof states,
 *   reason?: string, unsettled?: number,
 *   loss: Figure, delay: Figure, peak: Figure, mean: Figure}} Reported peak loss and mean delay are of the last minute
 * @typedef {Reported & {vrf: string, state: State}} Tunnel
 * @typedef {{in: number, out: number, dropped: number, drops?: Record<string, number>}} Packets
 * @typedef {{name: string, tunnels: Tunnel[], packets?: Packets}} VRF
 * @typedef {{instance: string, address: string, description: string, as: number, state: string,
 *   since: number, transitions: number, received: number, sent: number}} Neighbor
 * @typedef {{interface: string, neighbor: string, vrf: string, vlan: number | null, up: boolean, reason: string}} Link
 * @typedef {{kind: string, subject: string, cause: string, effect: string, mend: string, cutsOff: boolean,
 *   vrfs?: string[], pes?: string[]}} Problem
 * @typedef {{time: number, step: number, routerID?: string, as?: number,
 *   vrfs: VRF[], neighbors: Neighbor[], links: Link[], problems: Problem[]}} Overview
 * @typedef {{key: Key, forward: Figure[], backward: Figure[],
 *   delay: Figure[]}} Series the last value of each list is that of the last time
 * @typedef {{times: number[], series: Series[]}} Recent
 * @typedef {{times: number[], series: Series | null, lossThreshold: Figure, delayThreshold: Figure,
 *   leaves: Record<string, any>}} Detail leaves are by their paths in the model
 */

/** The states of a tunnel. The lowest rank is the worst. */
export const states = {
  "cut-off": {
    rank: 0, tone: "bad", label: "cut off",
    hint: "A host problem stops traffic of its VRF or to its PE, which its figures may not show.",
  },
  silent: {
    rank: 1, tone: "bad", label: "not responding",
    hint: "The remote PE does not answer queries, so what is sent stays unsettled.",
  },
  down: { rank: 2, tone: "bad", label: "down", hint: "Its totals are settled when it returns." },
  unavailable: {
    rank: 3, tone: "bad", label: "unavailable", hint: "It answers, but has yet to work for ten seconds in a row.",
  },
  intermittent: { rank: 4, tone: "bad", label: "intermittent", hint: "The remote PE answers only some queries." },
  exceeded: { rank: 5, tone: "bad", label: "over threshold", hint: "" },
  lossy: { rank: 6, tone: "warn", label: "lossy", hint: "" },
  gone: {
    rank: 7, tone: "warn", label: "gone",
    hint: "It was configured away, or was down for too long. It is shown for ten minutes.",
  },
  "one-way": {
    rank: 8, tone: "warn", label: "one-way",
    hint: "Only one label is known. Traffic uses the plain VPN label, and is not measured.",
  },
  up: { rank: 9, tone: "", label: "up", hint: "" },
  unmeasured: {
    rank: 10, tone: "quiet", label: "not measured",
    hint: "The tunnel is up, but this PE sends no queries on it, or has only just begun.",
  },
};

/** @param {Tunnel} t */
export const isUnhealthy = (t) => t.state.rank < states.up.rank;

/** Whether loss goes uncounted for now. @param {Tunnel | undefined} t */
export const isInOutage = (t) => t?.state === states.silent || t?.state === states.down;

/** The packets that an outage has left unsettled so far, or "". @param {Tunnel} t */
export const unsettledText = (t) => (t.unsettled ? `${count(t.unsettled)} unsettled` : "");

/** @param {Tunnel} t @returns {Key} */
export const keyOf = (t) => [t.vrf, t.pe, t.rd];

/** @param {Tunnel | undefined} t @param {Key | undefined} key */
export const hasKey = (t, key) => !!t && !!key && t.vrf === key[0] && t.pe === key[1] && t.rd === key[2];

/** @param {Key} key */
export const title = ([vrf, pe]) => `${name(vrf)} → ${name(pe)}`;

/**
 * Completes the tunnels of an overview that has just come.
 * @param {Overview} overview
 */
export function prepare(overview) {
  overview.vrfs.sort((a, b) => byName(a.name, b.name));
  for (const vrf of overview.vrfs) {
    for (const t of vrf.tunnels) {
      t.vrf = vrf.name;
      t.state = states[t.condition ?? (t.peak ? "lossy" : "up")];
    }
  }
  return overview;
}

/**
 * Orders by state, then by unsettled packets, then by peak loss, then by mean delay.
 * @param {Tunnel} a
 * @param {Tunnel} b
 */
export function worstFirst(a, b) {
  return a.state.rank - b.state.rank || (b.unsettled ?? 0) - (a.unsettled ?? 0) ||
    (b.peak ?? 0) - (a.peak ?? 0) || (b.mean ?? 0) - (a.mean ?? 0) || a.id - b.id;
}

/**
 * Keeps what has every word of the filter in one of its names.
 * @param {Overview} overview
 * @param {string} filter
 * @returns {Overview}
 */
export function applyFilter(overview, filter) {
  const wanted = filter.toLowerCase().split(/\s+/).filter(Boolean);
  if (!wanted.length) return overview;
  const fits = (/** @type {string[]} */ ...names) => {
    const text = names.join(" ").toLowerCase();
    return wanted.every((word) => text.includes(word));
  };
  return {
    ...overview,
    vrfs: overview.vrfs
      .map((v) => ({ ...v, tunnels: v.tunnels.filter((t) => fits(...keyOf(t))) }))
      .filter((v) => v.tunnels.length || fits(v.name)),
    neighbors: overview.neighbors.filter((n) => fits(n.instance, n.address, n.description, String(n.as))),
    links: overview.links.filter((l) => fits(l.interface, l.neighbor, l.vrf)),
  };
}
