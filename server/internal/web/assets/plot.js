// Plots of history. A figure that is null breaks the line.

import { html, svg, update } from "./dom.js";
import * as format from "./format.js";

/** @import {Figure} from "./model.js" */

/**
 * @typedef {{style: string, label: string, values: Figure[]}} Trace the last value is that of the last time
 * @typedef {{times: number[], traces: Trace[], limit: Figure}} Data
 */

/**
 * Returns a line and the area under it. A figure between two gaps is a short dash.
 * @param {number[]} times
 * @param {Figure[]} values
 * @param {string} style
 * @param {(time: number) => number} x
 * @param {(value: number) => number} y
 */
function draw(times, values, style, x, y) {
  const skipped = times.length - values.length;
  let [line, area] = ["", ""];
  values.forEach((value, i) => {
    if (value === null) return;
    const [across, up] = [x(times[skipped + i]).toFixed(1), y(value).toFixed(1)];
    const [first, last] = [values[i - 1] == null, values[i + 1] == null];
    line += `${first ? "M" : "L"}${across},${up}${first && last ? "h-2" : ""}`;
    area += `${first ? `M${across},${y(0)}` : ""}L${across},${up}${last ? `V${y(0)}Z` : ""}`;
  });
  return [svg("path", { class: `${style} area`, d: area }), svg("path", { class: style, d: line })];
}

/** Returns a round number that is no less than any value. @param {Figure[]} values @param {number} least */
function axisMax(values, least) {
  const most = values.reduce((/** @type {number} */ a, v) => Math.max(a, v ?? 0), least);
  const power = 10 ** Math.floor(Math.log10(most));
  return power * ([1, 2, 3, 4, 6, 8].find((m) => m * power >= most) ?? 10);
}

/** Returns the start of the time axis, which grows with the history. @param {number[]} times */
const startOf = (times) => Math.min(times[0], times[times.length - 1] - 30_000);

/**
 * A plot the size of a word, from zero to its own peak.
 * @param {number[]} times
 * @param {Figure[]} values
 * @param {string} style
 */
export function sparkline(times, values, style) {
  const [start, end, top] = [startOf(times), times[times.length - 1], axisMax(values, 100)];
  return svg("svg", { class: "spark", viewBox: "0 0 72 22", "aria-hidden": "true" },
    svg("path", { class: "grid", d: "M0,21.5H72" }),
    ...draw(times, values, values.some(Boolean) ? style : "zero",
      (t) => (72 * (t - start)) / (end - start), (v) => 21.5 - (20 * v) / top));
}

const margin = { left: 52, right: 4, top: 10, bottom: 20 };

/** A plot with axes, whose caption gives the figures under the pointer. */
export class Plot {
  #title;
  #text;
  #caption = html("figcaption");
  #image;
  /** @type {Data | undefined} */ #data;
  /** @type {number | undefined} */ #pointer;

  /**
   * @param {HTMLElement} figure
   * @param {string} title
   * @param {(value: Figure) => string} text
   */
  constructor(figure, title, text) {
    this.#title = title;
    this.#text = text;
    this.#image = svg("svg", { class: "plot", role: "img", "aria-label": `${title} over time` });
    figure.append(this.#caption, this.#image);
    this.#image.onpointermove = this.#image.onpointerleave = (e) => {
      this.#pointer = e.type === "pointermove" ? e.clientX - this.#image.getBoundingClientRect().left : undefined;
      if (this.#data) this.show(this.#data);
    };
  }

  /** @param {Data} data */
  show(data) {
    this.#data = data;
    const { times, traces, limit } = data;
    const { width, height } = this.#image.getBoundingClientRect();
    const [left, right, bottom] = [margin.left, width - margin.right, height - margin.bottom];
    const [start, end] = [startOf(times), times[times.length - 1]];
    const all = traces.flatMap((t) => t.values);
    const [top, empty] = [axisMax(all, 100), all.every((value) => value === null)];
    const x = (/** @type {number} */ time) => left + ((right - left) * (time - start)) / (end - start);
    const y = (/** @type {number} */ value) => bottom - ((bottom - margin.top) * value) / top;
    const rule = (/** @type {number} */ value, /** @type {string} */ style) =>
      svg("path", { class: style, d: `M${left},${Math.round(y(value)) + 0.5}H${right}` });

    const distance = (/** @type {number} */ i) => Math.abs(x(times[i]) - (this.#pointer ?? right));
    const at = times.reduce((nearest, _, i) => (distance(i) < distance(nearest) ? i : nearest), 0);
    const center = { x: (left + right) / 2, y: y(top * 0.7), "text-anchor": "middle" };
    const cursor = svg("path", { class: "cursor", d: `M${x(times[at])},${margin.top}V${bottom}` });
    update(this.#image,
      ...[0, top / 2, top].flatMap((value) => [
        rule(value, "grid"),
        svg("text", { x: left - 8, y: y(value) + 4, "text-anchor": "end" }, empty ? "" : this.#text(value)),
      ]),
      ...ticks(start, end, right - left).filter((time) => x(time) < right - 24).map((time) =>
        svg("text", { x: x(time), y: height - 4, "text-anchor": "middle" }, format.clock(time))),
      ...(limit !== null && limit <= top && !empty ? [rule(limit, "limit")] : []),
      ...traces.flatMap((t) => draw(times, t.values, t.style, x, y)),
      ...(empty ? [svg("text", center, "Nothing was measured in this time")] : []),
      ...(this.#pointer === undefined ? [] : [cursor]));

    const key = (/** @type {string} */ style, /** @type {string} */ text) =>
      html("span", {}, svg("svg", {}, svg("path", { class: style, d: "M1,4H15" })), text);
    update(this.#caption,
      html("b", {}, this.#pointer === undefined ? this.#title : `${this.#title} at ${format.clock(times[at])}`),
      ...traces.map((t) =>
        key(t.style, `${t.label} ${this.#text(t.values[at - times.length + t.values.length] ?? null)}`)),
      ...(limit === null ? [] : [key("limit", `threshold ${this.#text(limit)}`)]));
  }
}

/** Returns round times, far enough apart to label. @param {number} start @param {number} end @param {number} width */
function ticks(start, end, width) {
  const step = 1000 * ([10, 15, 30, 60, 120].find((s) => (1000 * s * width) / (end - start) >= 84) ?? 300);
  const first = Math.ceil(start / step);
  return Array.from({ length: Math.min(20, Math.floor(end / step) - first + 1) }, (_, i) => (first + i) * step);
}
