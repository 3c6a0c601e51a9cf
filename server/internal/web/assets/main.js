// The page's state, and the one way from it to the screen. The filter and the
// selected tunnel are in the URL, so a view can be bookmarked or passed on.

import { delayScale, lossScale } from "./cells.js";
import * as daemon from "./daemon.js";
import { showDetail } from "./detail.js";
import { byID, update } from "./dom.js";
import * as format from "./format.js";
import { HeatMap } from "./heatmap.js";
import { Lists } from "./lists.js";
import { hasKey, keyOf, applyFilter, worstFirst } from "./model.js";
import { failed, poll, isAuthorized } from "./poll.js";
import { Problems } from "./problems.js";
import { showSummary } from "./summary.js";

/** @import {Detail, Key, Overview, Tunnel} from "./model.js" */

const filter = /** @type {HTMLInputElement} */ (byID("filter"));
const maps = [new HeatMap(byID("loss-map"), lossScale, select), new HeatMap(byID("delay-map"), delayScale, select)];
const lists = new Lists((t) => {
  select(t);
  if (byID("detail").offsetTop > byID("worst").offsetTop) byID("detail").scrollIntoView({ block: "nearest" });
}, render);
const problems = new Problems(render);

/** @type {Overview | undefined} */ let overview;
/** @type {Key | undefined} the user's choice */ let selected;
/** @type {Key | undefined} that, or else the worst tunnel */ let chosen;
/** @type {Detail | undefined} of the chosen tunnel */ let detail;
/** @type {Tunnel[]} those that pass the filter, worst first */ let ranked = [];
/** @type {Tunnel[]} those in the table */ let listed = [];

/** @param {Tunnel | undefined} t */
function select(t) {
  selected = t && keyOf(t);
  writeURL();
  render();
}

function readURL() {
  const query = new URLSearchParams(location.hash.slice(1));
  const [vrf, pe, rd] = [query.get("vrf"), query.get("pe"), query.get("rd")];
  filter.value = query.get("filter") ?? "";
  selected = vrf && pe && rd ? [vrf, pe, rd] : undefined;
  render();
}

let urlTimer = 0;

/** Waits for a pause in typing, since browsers limit how often the URL may change. */
function writeURL() {
  clearTimeout(urlTimer);
  urlTimer = setTimeout(() => {
    const [vrf = "", pe = "", rd = ""] = selected ?? [];
    const url = new URL(document.URL);
    const given = Object.entries({ filter: filter.value, vrf, pe, rd }).filter(([, value]) => value);
    url.hash = String(new URLSearchParams(given));
    history.replaceState(null, "", url);
  }, 300);
}

/** Stays with one bad tunnel until another is clearly worse, so that its plots can be read. */
function worst() {
  const [current, first] = [ranked.find((t) => hasKey(t, chosen)), ranked[0]];
  const near = (/** @type {"peak" | "mean"} */ figure) => 2 * (current?.[figure] ?? 0) >= (first?.[figure] ?? 0);
  const stays = current?.state === first?.state && near(first?.peak ? "peak" : "mean");
  return stays ? current && keyOf(current) : keyOf(first);
}

/** @param {Overview} all */
function whyNoTunnels(all) {
  if (all.vrfs.some((v) => v.tunnels.length)) return `No tunnel matches “${format.name(filter.value)}”.`;
  if (all.vrfs.length) return "There are no tunnels. One forms when BGP finds a VRF of the same VPN on another vtpe.";
  return "No VRFs are configured, so there are no tunnels to measure.";
}

function render() {
  if (!overview) return;
  const filtered = applyFilter(overview, filter.value);
  ranked = filtered.vrfs.flatMap((v) => v.tunnels).sort(worstFirst);
  const before = chosen;
  chosen = selected ?? worst();
  if (String(chosen) !== String(before)) detail = undefined;

  /** @type {HTMLElement} */ (document.querySelector("main")).hidden = false;
  byID("tunnels").hidden = !ranked.length;
  byID("no-tunnels").hidden = !!ranked.length;
  byID("detail-close").hidden = !selected;
  update(byID("no-tunnels"), ranked.length ? "" : whyNoTunnels(overview));
  showSummary(overview);
  problems.show(overview.problems);
  lists.showVRFs(overview, filtered);
  lists.showNeighborsAndLinks(overview, filtered);
  if (ranked.length) {
    renderHistory();
    for (const map of maps) map.show(filtered.vrfs, chosen);
    loadHistory();
  }
}

function renderHistory() {
  listed = lists.showTunnels(ranked, chosen);
  if (!chosen) return;
  const vrf = overview?.vrfs.find((v) => v.name === chosen?.[0]);
  showDetail(chosen, vrf?.tunnels.find((t) => hasKey(t, chosen)), detail);
}

let loading = false;
let loaded = "";

/** Fetches the history of what is in sight, one request of each kind at a time. */
async function loadHistory() {
  const [time, key, ids] = [overview?.time ?? 0, chosen, listed.map((t) => t.id)];
  const wanted = JSON.stringify([time, key, ids]);
  if (loading || !key || !isAuthorized() || (wanted === loaded && detail)) return;
  loading = true;
  let answers;
  try {
    answers = await Promise.all([daemon.recent(ids, time), daemon.detail(key, time)]);
  } catch (error) {
    failed(error);
    return;
  } finally {
    loading = false;
  }
  [loaded, lists.recent] = [wanted, answers[0]];
  if (String(key) === String(chosen)) detail = answers[1];
  renderHistory();
  loadHistory(); // the view may have changed meanwhile
}

maps[0].syncScroll(maps[1]);
maps[1].syncScroll(maps[0]);
filter.oninput = () => {
  lists.toFirstPage();
  writeURL();
  render();
};
byID("detail-close").onclick = () => {
  chosen = undefined;
  select(undefined);
};
document.onkeydown = (e) => {
  if (e.target === filter) return;
  if (e.key === "Escape") byID("detail-close").click();
  if (e.key === "/") {
    e.preventDefault();
    filter.select();
    filter.focus();
  }
};
matchMedia("(prefers-color-scheme: dark)").onchange = () => {
  for (const map of maps) map.restyle();
  render();
};
window.onresize = render;
window.onhashchange = readURL;

readURL();
poll((fresh) => {
  overview = fresh;
  render();
});
