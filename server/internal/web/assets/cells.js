// What a heat map's cell looks like, and the legend that says so.

import { html } from "./dom.js";
import * as format from "./format.js";
import { isInOutage, unsettledText, states } from "./model.js";

/** @import {Figure, Tunnel} from "./model.js" */

/**
 * @typedef {object} Scale
 * @property {"loss" | "delay"} name of the figure, and of its colors
 * @property {number[]} bounds where each step but the last ends
 * @property {string[]} labels of the steps
 * @property {(value: Figure) => string} text
 *
 * @typedef {number | "broken" | "unsteady" | "gone" | "blank"} CellStyle a step of the scale, or a mark
 * @typedef {(variable: string) => string} Palette
 */

/** @type {Scale} */
export const lossScale = {
  name: "loss", text: format.loss,
  bounds: [1, 100, 1e3, 1e4, 1e5], labels: ["none", "<0.01%", "<0.1%", "<1%", "<10%", "more"],
};

/** @type {Scale} */
export const delayScale = {
  name: "delay", text: format.delay,
  bounds: [1e3, 3e3, 1e4, 3e4, 1e5], labels: ["<1 ms", "<3 ms", "<10 ms", "<30 ms", "<100 ms", "more"],
};

/** Reads the theme's colors, as they are now. @returns {Palette} */
export function palette() {
  const style = getComputedStyle(document.documentElement);
  /** @type {Record<string, string>} */
  const known = {};
  return (variable) => (known[variable] ??= style.getPropertyValue(`--${variable}`));
}

/** @param {Tunnel} t */
const isUnstable = (t) => t.state === states.intermittent || t.state === states.unavailable;

/** @param {Scale} scale @param {Tunnel} t @returns {CellStyle} */
export function styleOf(scale, t) {
  const value = t[scale.name];
  if (isInOutage(t) || t.state === states["cut-off"]) return "broken";
  if (scale === lossScale && isUnstable(t)) return "unsteady";
  if (t.state === states.gone) return "gone";
  return value === null ? "blank" : scale.bounds.filter((bound) => value >= bound).length;
}

/** @param {Scale} scale @param {Tunnel} t */
export function textOf(scale, t) {
  if (scale === lossScale && t.unsettled) return unsettledText(t);
  if (scale === lossScale && t.state === states["cut-off"]) return t.state.label;
  if (scale === lossScale && isUnstable(t) && !t.loss) return t.state.label;
  if (t[scale.name] !== null) return scale.text(t[scale.name]);
  return t.condition && t.condition !== "exceeded" ? t.state.label : "no figure";
}

/**
 * Paints a cell. Those without a figure differ in shape, and not only in color.
 * @param {CanvasRenderingContext2D} c
 * @param {Palette} color
 * @param {Scale} scale
 * @param {CellStyle} cellStyle
 * @param {[x: number, y: number, width: number, height: number]} box
 * @param {string} text shown if it fits
 */
export function paintCell(c, color, scale, cellStyle, [x, y, w, h], text) {
  let ink = "dim";
  if (cellStyle === "blank" || cellStyle === "gone") {
    c.strokeStyle = color("hollow");
    c.strokeRect(x + 0.5, y + 0.5, w - 1, h - 1);
  } else if (cellStyle === "broken" || cellStyle === "unsteady") {
    ink = "card";
    c.fillStyle = color(cellStyle === "broken" ? "text" : "unsteady");
    c.fillRect(x, y, w, h);
  } else {
    ink = cellStyle > 3 ? "on-high" : "on-low";
    c.fillStyle = color(`${scale.name}-${cellStyle}`);
    c.fillRect(x, y, w, h);
  }
  if (text && c.measureText(text).width < w - 4) {
    c.fillStyle = color(ink);
    c.fillText(text, x + w / 2, y + h / 2 + 1);
  } else if (cellStyle === "gone" || (cellStyle === "broken" && Math.min(w, h) >= 7)) {
    const [midX, midY, r] = [x + w / 2, y + h / 2, Math.min(w, h, 14) / 4];
    c.strokeStyle = color(ink);
    const slash = `M${midX - r},${midY + r}l${2 * r},${-2 * r}`;
    const backslash = `m${-2 * r},0l${2 * r},${2 * r}`;
    c.stroke(new Path2D(cellStyle === "gone" ? slash : slash + backslash));
  } else if (cellStyle === "unsteady" && Math.min(w, h) >= 7) {
    c.fillStyle = color(ink);
    c.fillRect(x + w / 2 - 2, y + h / 2 - 1, 4, 2);
  }
}

/** @param {Scale} scale @param {Palette} color */
export function legend(scale, color) {
  const size = 12;
  const item = (/** @type {CellStyle} */ cellStyle, /** @type {string} */ label) => {
    const swatch = html("canvas", { width: size * devicePixelRatio, height: size * devicePixelRatio });
    const c = /** @type {CanvasRenderingContext2D} */ (swatch.getContext("2d"));
    swatch.style.width = swatch.style.height = `${size}px`;
    c.scale(devicePixelRatio, devicePixelRatio);
    paintCell(c, color, scale, cellStyle, [0, 0, size, size], "");
    return html("li", {}, swatch, label);
  };
  return [
    html("ul", { class: "legend" }, ...scale.labels.map((label, step) => item(step, label))),
    html("ul", { class: "legend" }, item("broken", "down, cut off or not responding"), item("gone", "gone"),
      ...(scale === lossScale ? [item("unsteady", "intermittent or unavailable")] : []),
      item("blank", scale === lossScale ? "no traffic, or not measured" : "not measured")),
  ];
}
