// Where each tunnel goes in a heat map.
//
// A VRF is a row and a remote PE a column, so that a bad PE shows as a stripe.
// With too many PEs for that, each VRF's tunnels are wrapped like text.

import { byName } from "./format.js";
import { isUnhealthy } from "./model.js";

/** @import {Tunnel, VRF} from "./model.js" */

/**
 * @typedef {{label: string, cells: (Tunnel | undefined)[]}} Line only a VRF's first has a label
 * @typedef {{lines: Line[], columns: string[], cellWidth: number, cellHeight: number}} Grid columns is empty if wrapped
 */

const smallest = 4; // pixels
const largest = 20;

/**
 * @param {VRF[]} vrfs
 * @param {number} width
 * @param {number} height that can be seen without scrolling
 * @returns {Grid}
 */
export function arrange(vrfs, width, height) {
  // A PE has as many columns as any VRF has tunnels to it.
  const rows = vrfs.map((vrf) => ({ vrf, byPE: Map.groupBy(vrf.tunnels, (t) => t.pe) }));
  /** @type {Map<string, number>} */
  const spans = new Map();
  for (const { byPE } of rows) {
    for (const [pe, tunnels] of byPE) spans.set(pe, Math.max(spans.get(pe) ?? 0, tunnels.length));
  }
  const pes = [...spans.keys()].sort(byName);
  const columns = pes.flatMap((pe) => Array(spans.get(pe)).fill(pe));
  const nth = pes.flatMap((pe) => [...Array(spans.get(pe)).keys()]);
  if (columns.length * smallest > width) return wrap(vrfs, pes, width, height);

  const fits = rows.length * smallest <= height;
  if (!fits) unhealthyFirst(rows, (row) => row.vrf);
  return {
    lines: rows.map(({ vrf, byPE }) => ({
      label: vrf.name,
      cells: columns.map((pe, i) => byPE.get(pe)?.[nth[i]]),
    })),
    columns,
    cellWidth: Math.min(width / Math.max(1, columns.length), 320),
    cellHeight: fits ? Math.min(Math.floor(height / rows.length), rows.length > 6 ? 26 : 40) : largest,
  };
}

/**
 * @param {VRF[]} vrfs
 * @param {string[]} pes in order
 * @param {number} width
 * @param {number} height
 * @returns {Grid}
 */
function wrap(vrfs, pes, width, height) {
  const across = (/** @type {number} */ size) => Math.max(1, Math.floor(width / size));
  const fitting = [largest, 16, 12, 8, 6, smallest].find((size) =>
    size * vrfs.reduce((lines, v) => lines + 1 + Math.ceil(v.tunnels.length / across(size)), -1) <= height);
  const size = fitting ?? 12;
  const place = new Map(pes.map((pe, i) => [pe, i]));
  const lines = (fitting ? vrfs : unhealthyFirst([...vrfs], (vrf) => vrf)).flatMap((vrf) => {
    const tunnels = vrf.tunnels.toSorted((a, b) => (place.get(a.pe) ?? 0) - (place.get(b.pe) ?? 0));
    // The last line is empty, to separate this VRF from the next.
    return Array.from({ length: 1 + Math.ceil(tunnels.length / across(size)) }, (_, i) => ({
      label: i ? "" : vrf.name,
      cells: tunnels.slice(i * across(size), (i + 1) * across(size)),
    }));
  });
  return { lines, columns: [], cellWidth: size, cellHeight: size };
}

/**
 * Sorts in place, for when some rows are out of sight.
 * @template T
 * @param {T[]} rows
 * @param {(row: T) => VRF} vrfOf
 */
function unhealthyFirst(rows, vrfOf) {
  const bad = new Set(rows.filter((row) => vrfOf(row).tunnels.some(isUnhealthy)));
  return rows.sort((a, b) => Number(bad.has(b)) - Number(bad.has(a)));
}

/**
 * Returns the line and column of the first tunnel that passes a test.
 * @param {Grid} grid
 * @param {(t: Tunnel | undefined) => boolean} test
 * @returns {[number, number] | undefined}
 */
export function find(grid, test) {
  const line = grid.lines.findIndex((l) => l.cells.some(test));
  return line < 0 ? undefined : [line, grid.lines[line].cells.findIndex(test)];
}

/**
 * Returns the next tunnel in a direction. Up and down, that is the nearest of
 * the next line that has any, so that the arrow keys reach every tunnel.
 * @param {Grid} grid
 * @param {[number, number]} from line and column
 * @param {[number, number]} step
 */
export function adjacent({ lines }, [line, column], [down, right]) {
  if (right) {
    const { cells } = lines[line];
    return right > 0 ? cells.slice(column + 1).find(Boolean) : cells.slice(0, column).findLast(Boolean);
  }
  for (line += down; lines[line]; line += down) {
    const { cells } = lines[line];
    for (let away = 0; away <= Math.max(column, cells.length); away++) {
      const t = cells[column - away] ?? cells[column + away];
      if (t) return t;
    }
  }
  return undefined;
}
