// Asks the daemon for each new sample, and says so when there is none to be had.

import * as daemon from "./daemon.js";
import { byID, update } from "./dom.js";
import * as format from "./format.js";

/** @import {Overview} from "./model.js" */

const interval = 1000;

/** @type {Overview | undefined} */
let latest;
let arrived = 0; // when latest did
let paused = false;
let refused = false;

/** @param {string} message empty if all is well */
function showError(message) {
  const age = latest ? ` What is shown is from ${format.clock(latest.time)}.` : "";
  update(byID("trouble"), message && message + age);
  byID("trouble").hidden = !message;
  document.body.classList.toggle("stale", !!message);
  const pace = paused ? "Paused at" : message ? "Last heard" : `Every ${(latest?.step ?? 0) / 1000} s ·`;
  update(byID("clock"), latest ? `${pace} ${format.clock(latest.time)}` : "");
}

/** Tells the user why a request failed. @param {unknown} error */
export function failed(error) {
  if (refused) return;
  if (!(error instanceof daemon.HTTPError)) {
    showError("The daemon cannot be reached. Trying again.");
  } else if (error.status === 401 || error.status === 403) {
    // To go on would have the daemon log a refusal, or the browser ask for a password, every second.
    refused = true;
    showError(`The daemon refused the login (${error.message}). Reload the page to log in.`);
  } else {
    showError(`The request failed (${error.message}). Trying again.`);
  }
}

/** Is false once the daemon has refused the login. */
export const isAuthorized = () => !refused;

/**
 * Polls while the page is in sight and is not paused.
 * @param {(overview: Overview) => void} show
 */
export async function poll(show) {
  byID("pause").onclick = () => {
    paused = !paused;
    update(byID("pause"), paused ? "Resume" : "Pause");
    if (byID("trouble").hidden) showError("");
  };
  while (!refused) {
    const next = new Promise((resolve) => setTimeout(resolve, interval));
    if (!latest || !(paused || document.hidden)) {
      await daemon.overview().then((fresh) => {
        if (refused || (paused && latest)) return; // while the request was under way
        if (fresh) [latest, arrived] = [fresh, performance.now()];
        const late = latest && performance.now() - arrived > 3 * latest.step + 10_000;
        showError(late ? "The daemon answers, but has taken no new sample." : "");
        if (fresh) show(fresh);
      }, failed);
    }
    await next;
  }
}
