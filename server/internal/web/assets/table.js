// A table that shows a page of rows at a time, and keeps each row's element, and
// so its focus, while the rows change and move.

import { html, update } from "./dom.js";
import * as format from "./format.js";

/**
 * @template T
 * @typedef {{title: string, style?: string, cell: (item: T) => Node | string}} Column
 */

/** @template T */
export class Table {
  #options;
  #body = html("tbody");
  #scroller;
  #empty = html("p", { class: "empty" });
  #range = html("span");
  #previous = html("button", { type: "button" }, "Previous");
  #next = html("button", { type: "button" }, "Next");
  #pager = html("div", { class: "more" }, this.#range, this.#previous, this.#next);
  /** @type {Map<string, HTMLTableRowElement>} */ #rows = new Map();
  #first = 0;

  /**
   * @param {HTMLElement} parent
   * @param {object} options
   * @param {Column<T>[]} options.columns
   * @param {(item: T) => string} options.key
   * @param {number} options.pageSize
   * @param {() => void} options.onPageChange is called when the user wants another page
   * @param {(item: T) => void} [options.select]
   */
  constructor(parent, options) {
    this.#options = options;
    const titles = options.columns.map((c) => html("th", { scope: "col", class: c.style ?? "" }, c.title));
    const head = html("thead", {}, html("tr", {}, ...titles));
    this.#scroller = html("div", { class: "scroller" }, html("table", {}, head, this.#body));
    parent.append(this.#scroller, this.#empty, this.#pager);
    this.#previous.onclick = this.#next.onclick = (e) => {
      this.#first += e.target === this.#next ? options.pageSize : -options.pageSize;
      options.onPageChange();
    };
  }

  /** Goes back to the first page. */
  toFirstPage() {
    this.#first = 0;
  }

  /**
   * Returns the items that are shown.
   * @param {T[]} items
   * @param {string} ifNone
   * @param {(item: T) => boolean} isCurrent
   */
  show(items, ifNone, isCurrent = () => false) {
    const { columns, key, pageSize } = this.#options;
    this.#first = Math.max(0, Math.min(this.#first, pageSize * (Math.ceil(items.length / pageSize) - 1)));
    const page = items.slice(this.#first, this.#first + pageSize);
    const focused = document.activeElement;
    const rows = new Map(page.map((item) => {
      const row = this.#rows.get(key(item)) ?? html("tr");
      update(row, ...columns.map((c) => html("td", { class: c.style ?? "" }, c.cell(item))));
      this.#bindEvents(row, item, isCurrent(item));
      return [key(item), row];
    }));
    [...rows.values()].forEach((row, i) => {
      if (this.#body.rows[i] !== row) this.#body.insertBefore(row, this.#body.rows[i] ?? null);
    });
    while (this.#body.rows.length > rows.size) this.#body.deleteRow(-1);
    this.#rows = rows;
    if (focused instanceof HTMLTableRowElement && focused !== document.activeElement) {
      (focused.isConnected ? focused : this.#body.rows[0])?.focus({ preventScroll: true });
    }

    this.#scroller.hidden = !items.length;
    this.#pager.hidden = items.length <= pageSize;
    update(this.#empty, items.length ? "" : ifNone);
    const [from, to, all] = [this.#first + 1, this.#first + page.length, items.length].map(format.count);
    update(this.#range, `${from} to ${to} of ${all}`);
    this.#previous.setAttribute("aria-disabled", String(this.#first === 0));
    this.#next.setAttribute("aria-disabled", String(this.#first + pageSize >= items.length));
    return page;
  }

  /** @param {HTMLTableRowElement} row @param {T} item @param {boolean} current */
  #bindEvents(row, item, current) {
    const { select } = this.#options;
    if (!select) return;
    row.tabIndex = 0;
    row.ariaCurrent = current ? "true" : null;
    row.onclick = () => select(item);
    row.onkeydown = (e) => {
      const adjacent = { ArrowUp: row.previousSibling, ArrowDown: row.nextSibling }[e.key];
      if (adjacent instanceof HTMLElement) adjacent.focus();
      else if (e.key === "Enter" || e.key === " ") select(item);
      else return;
      e.preventDefault();
    };
  }
}
