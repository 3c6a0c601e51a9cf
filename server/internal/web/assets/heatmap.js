// A heat map on a canvas, of which only the lines in sight are painted.

import { legend, styleOf, paintCell, palette, textOf } from "./cells.js";
import { html, update } from "./dom.js";
import * as format from "./format.js";
import { arrange, adjacent, find } from "./grid.js";
import { hasKey, keyOf, title } from "./model.js";

/** @import {Scale} from "./cells.js" */
/** @import {Key, Tunnel, VRF} from "./model.js" */

const maxHeight = 400; // pixels of cells, before scrolling
const headerHeight = 20;
const edge = 3; // for the ring around a small cell
const textHeight = 14;

/** @type {Record<string, [number, number]>} */
const arrows = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] };

export class HeatMap {
  #scale;
  #select;
  #canvas;
  #spacer = html("div");
  #viewport = html("div", { class: "viewport", tabindex: -1 });
  #readout = html("p", { class: "readout" });
  #legend = html("div");
  #color = palette();
  #grid = arrange([], 0, 0);
  #left = 0; // room for the VRFs' names
  #top = 0; // and for the PEs'
  /** @type {VRF[]} */ #vrfs = [];
  /** @type {Key | undefined} */ #chosen;
  /** @type {MouseEvent | undefined} */ #pointer;

  /**
   * @param {HTMLElement} parent
   * @param {Scale} scale
   * @param {(t: Tunnel) => void} select
   */
  constructor(parent, scale, select) {
    this.#scale = scale;
    this.#select = select;
    this.#canvas = html("canvas", {
      tabindex: 0, role: "application", "aria-label": `Heat map of ${scale.name}. The arrow keys select a tunnel.`,
    });
    this.#viewport.append(this.#canvas, this.#spacer);
    parent.append(this.#viewport, this.#readout, this.#legend);

    this.#canvas.onmousemove = this.#canvas.onmouseleave = (e) => {
      this.#pointer = e.type === "mousemove" ? e : undefined;
      this.#describe();
    };
    this.#canvas.onclick = (e) => {
      const t = this.#tunnelAt(e);
      if (t) select(t);
    };
    this.#canvas.onkeydown = (e) => this.#move(e);
    this.#canvas.onblur = () => this.#readout.removeAttribute("aria-live");
    this.#viewport.onscroll = () => this.#paint();
    this.restyle();
  }

  /** Has another map scroll with this one. @param {HeatMap} other */
  syncScroll(other) {
    this.#viewport.addEventListener("scroll", () => {
      if (this.#viewport.matches(":hover, :focus-within")) other.#viewport.scrollTop = this.#viewport.scrollTop;
    });
  }

  /** Applies a change of theme. */
  restyle() {
    this.#color = palette();
    this.#legend.replaceChildren(...legend(this.#scale, this.#color));
  }

  /** @param {VRF[]} vrfs @param {Key | undefined} chosen */
  show(vrfs, chosen) {
    [this.#vrfs, this.#chosen] = [vrfs, chosen];
    const width = this.#viewport.clientWidth;
    this.#layOut(width);
    if (this.#viewport.clientWidth !== width) this.#layOut(this.#viewport.clientWidth); // a scroll bar came or went
    this.#paint();
  }

  /** @param {number} width */
  #layOut(width) {
    const c = this.#context();
    const longest = this.#vrfs.reduce((a, v) => (v.name.length > a.length ? v.name : a), "");
    this.#left = Math.round(Math.min(c.measureText(format.name(longest)).width + 18, width / 5));
    this.#grid = arrange(this.#vrfs, width - this.#left - edge, maxHeight);
    this.#top = this.#grid.columns.length ? headerHeight : textHeight / 2;
    const all = this.#grid.lines.length * this.#grid.cellHeight;
    const height = this.#top + Math.min(all, maxHeight) + edge;
    this.#viewport.style.height = this.#canvas.style.height = `${height}px`;
    this.#spacer.style.height = `${Math.max(0, all - maxHeight)}px`;
    this.#canvas.style.width = `${width}px`;
    this.#canvas.width = Math.round(width * devicePixelRatio);
    this.#canvas.height = Math.round(height * devicePixelRatio);
  }

  #context() {
    const c = /** @type {CanvasRenderingContext2D} */ (this.#canvas.getContext("2d"));
    c.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    c.font = `12px ${getComputedStyle(this.#canvas).fontFamily}`;
    c.textBaseline = "middle";
    return c;
  }

  /** @param {number} line @param {number} column @returns {[number, number, number, number]} */
  #box(line, column) {
    const { cellWidth, cellHeight } = this.#grid;
    const gap = [7, 22, 24].filter((size) => Math.min(cellWidth, cellHeight) >= size).length;
    const x = Math.round(column * cellWidth);
    return [
      this.#left + x, Math.round(this.#top + line * cellHeight - this.#viewport.scrollTop),
      Math.round((column + 1) * cellWidth) - x - gap, cellHeight - gap,
    ];
  }

  #paint() {
    const [c, color, { lines, cellWidth, cellHeight }] = [this.#context(), this.#color, this.#grid];
    const first = Math.floor(this.#viewport.scrollTop / cellHeight);
    const roomForText = cellWidth >= 30 && cellHeight > textHeight;
    c.clearRect(0, 0, this.#canvas.clientWidth, this.#canvas.clientHeight);
    let free = -Infinity; // below the last name
    for (let line = first; line < lines.length && (line - first - 1) * cellHeight < maxHeight; line++) {
      c.textAlign = "center";
      lines[line].cells.forEach((t, column) => {
        if (!t) return;
        const text = roomForText ? textOf(this.#scale, t) : "";
        paintCell(c, color, this.#scale, styleOf(this.#scale, t), this.#box(line, column), text);
      });
      const [, y, , h] = this.#box(line, 0);
      const middle = y + h / 2 + 1;
      const thin = cellHeight < textHeight - 2;
      if (lines[line].label && middle >= free && (!thin || middle + 6 < this.#canvas.clientHeight)) {
        c.textAlign = "left";
        c.fillStyle = color("text");
        c.fillText(shorten(c, format.name(lines[line].label), this.#left - 8), 0, middle);
        if (thin) c.fillRect(this.#left - 5, y + (h >> 1), 4, 1); // points at the line that is meant
        free = middle + (thin ? 2 * textHeight : 0);
      }
    }
    this.#paintHeader(c);
    const at = find(this.#grid, (t) => hasKey(t, this.#chosen));
    if (at && at[0] >= first) this.#ring(c, this.#box(...at));
    this.#describe();
  }

  /** @param {CanvasRenderingContext2D} c @param {number[]} box */
  #ring(c, [x, y, w, h]) {
    const out = Math.min(w, h) < 12 ? edge : 0; // around a small cell, and inside a large one
    c.lineWidth = 2;
    c.strokeStyle = this.#color("text");
    c.strokeRect(x + 1 - out, y + 1 - out, w - 2 + 2 * out, h - 2 + 2 * out);
    c.lineWidth = 1;
    c.strokeStyle = this.#color("card");
    c.strokeRect(x + 2.5 - out, y + 2.5 - out, w - 5 + 2 * out, h - 5 + 2 * out);
  }

  /** Names as many columns as there is room for. @param {CanvasRenderingContext2D} c */
  #paintHeader(c) {
    if (this.#viewport.scrollTop) c.clearRect(0, 0, this.#canvas.clientWidth, this.#top);
    c.fillStyle = this.#color("dim");
    c.textAlign = "left";
    let free = 0;
    this.#grid.columns.forEach((pe, column) => {
      const [x, , w] = this.#box(0, column);
      const { width } = c.measureText(pe);
      const start = width <= w ? x + (w - width) / 2 : x + 4;
      if (x < free || start + width > this.#canvas.clientWidth) return;
      c.fillText(pe, start, 9);
      if (width > w) c.fillRect(x, 3, 1, headerHeight - 4); // points at the column that is meant
      free = width <= w ? 0 : start + width + 12;
    });
  }

  /** @param {MouseEvent} e */
  #tunnelAt(e) {
    const { lines, cellWidth, cellHeight } = this.#grid;
    const { left, top } = this.#canvas.getBoundingClientRect();
    const [x, y] = [e.clientX - left - this.#left, e.clientY - top - this.#top];
    if (y < 0) return undefined;
    return lines[Math.floor((y + this.#viewport.scrollTop) / cellHeight)]?.cells[Math.floor(x / cellWidth)];
  }

  /** Describes the tunnel under the pointer, or else the one that is chosen. */
  #describe() {
    const pointed = this.#pointer && this.#tunnelAt(this.#pointer);
    const at = pointed ? undefined : find(this.#grid, (t) => hasKey(t, this.#chosen));
    const t = at ? this.#grid.lines[at[0]].cells[at[1]] : pointed;
    this.#canvas.style.cursor = pointed ? "pointer" : "";
    const remark = t?.condition && textOf(this.#scale, t) !== t.state.label ? `; ${t.state.label}` : "";
    update(this.#readout, t ? `${title(keyOf(t))}, RD ${t.rd}: ${textOf(this.#scale, t)}${remark}` : "");
  }

  /** @param {KeyboardEvent} e */
  #move(e) {
    if (!arrows[e.key] || e.altKey || e.ctrlKey || e.metaKey) return;
    e.preventDefault();
    const from = find(this.#grid, (t) => hasKey(t, this.#chosen));
    const next = from ? adjacent(this.#grid, from, arrows[e.key]) : this.#vrfs.flatMap((v) => v.tunnels)[0];
    const to = next && find(this.#grid, (t) => t === next);
    if (!next || !to) return;
    const y = to[0] * this.#grid.cellHeight;
    this.#viewport.scrollTop = Math.min(y, Math.max(this.#viewport.scrollTop, y + this.#grid.cellHeight - maxHeight));
    this.#pointer = undefined;
    this.#readout.setAttribute("aria-live", "polite");
    this.#select(next);
  }
}

/** @param {CanvasRenderingContext2D} c @param {string} text @param {number} width */
function shorten(c, text, width) {
  if (c.measureText(text).width <= width) return text;
  const kept = [...text].slice(0, 40);
  while (kept.length && c.measureText(`${kept.join("")}…`).width > width) kept.pop();
  return `${kept.join("")}…`;
}
