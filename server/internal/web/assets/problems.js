// The host's problems, above all else whatever the filter.

import { badge, byID, html } from "./dom.js";
import * as format from "./format.js";
import { Table } from "./table.js";

/** @import {Problem} from "./model.js" */

/** @param {string} noun @param {string[]} names */
function few(noun, names) {
  const rest = names.length > 3 ? ` and ${format.count(names.length - 3)} more` : "";
  return names.length ? [html("small", {}, `${noun} ${names.slice(0, 3).map(format.name).join(", ")}${rest}`)] : [];
}

/** @param {Problem} p */
function heading(p) {
  const state = p.cutsOff ? { label: "cuts off", tone: "bad" } : { label: "may cut off", tone: "warn" };
  return html("span", {}, badge(state), ...few("VRF", p.vrfs ?? []), ...few("PE", p.pes ?? []));
}

/** Sets the commands, which are in backquotes, as code. @param {string} text */
const withCode = (text) => format.name(text).split("`").map((part, i) => (i % 2 ? html("code", {}, part) : part));

/** @param {Problem} p */
const account = (p) => html("span", {},
  html("p", {}, html("b", {}, `${p.kind} ${format.name(p.subject)}: `), ...withCode(p.cause)),
  html("p", {}, "Effect: ", ...withCode(p.effect)),
  html("p", {}, "Mend: ", ...withCode(p.mend)));

export class Problems {
  #table;

  /** @param {() => void} onPageChange */
  constructor(onPageChange) {
    this.#table = new Table(byID("problems"), {
      key: (/** @type {Problem} */ p) => `${p.kind} ${p.subject}`, pageSize: 4, onPageChange,
      columns: [{ title: "Traffic", style: "name", cell: heading }, { title: "Problem", style: "text", cell: account }],
    });
  }

  /** @param {Problem[]} problems */
  show(problems) {
    byID("problems").hidden = !problems.length;
    this.#table.show(problems.toSorted((a, b) => +b.cutsOff - +a.cutsOff), "");
  }
}
