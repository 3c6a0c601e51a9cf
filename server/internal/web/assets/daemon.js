// Requests to the daemon.

import { prepare } from "./model.js";

/** @import {Detail, Key, Overview, Recent} from "./model.js" */

const requestTimeout = 10_000;

/** The daemon answered, but not with what was asked for. */
export class HTTPError extends Error {
  /** @param {number} status @param {string} reason */
  constructor(status, reason) {
    super(`${status}, ${reason}`);
    this.status = status;
  }
}

/**
 * @param {string} file
 * @param {string[][]} query
 * @param {HeadersInit} headers
 */
async function get(file, query, headers = {}) {
  // Not a relative URL: fetch refuses one that would inherit a password from the page's.
  const url = new URL(`page/${file}?${new URLSearchParams(query)}`, location.origin + location.pathname);
  const response = await fetch(url, { headers, signal: AbortSignal.timeout(requestTimeout) });
  if (response.status >= 400) throw new HTTPError(response.status, (await response.text()).trim().slice(0, 200));
  return response;
}

let lastTag = "";

/** @returns {Promise<Overview | undefined>} undefined if there is no new sample */
export async function overview() {
  const response = await get("overview.json", [], lastTag ? { "If-None-Match": lastTag } : {});
  if (response.status === 304) return undefined;
  const fresh = prepare(await response.json());
  lastTag = response.headers.get("ETag") ?? "";
  return fresh;
}

/** @param {number[]} ids @param {number} time of the overview @returns {Promise<Recent>} */
export async function recent(ids, time) {
  return (await get("recent.json", [["at", String(time)], ...ids.map((id) => ["id", String(id)])])).json();
}

/** @param {Key} key @param {number} time of the overview @returns {Promise<Detail>} */
export async function detail([vrf, pe, rd], time) {
  return (await get("tunnel.json", Object.entries({ vrf, pe, rd, at: String(time) }))).json();
}
