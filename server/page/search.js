// Freetext hits, best first.

import { json } from "./daemon.js";
import { address, html, note } from "./dom.js";
import { counted, whole } from "./format.js";
import { literalOf, showTerm, typedTerm } from "./terms.js";

const HITS_A_PAGE = 20;
/** @type {Record<string, string>} */
const ENTITIES = { "&amp;": "&", "&lt;": "<", "&gt;": ">", "&quot;": '"', "&#39;": "'" };

/**
 * @typedef {object} Hit
 * @property {string} subject
 * @property {string} predicate
 * @property {string} object
 * @property {string | null} graph
 * @property {string} highlight escaped HTML, whose only tag is `mark`
 */

/** @type {import("./main.js").View} */
export async function searchView({ q = "", prefix = "false", offset = "0" }, signal) {
  const heading = html("h1", {}, "Search");
  if (!q.trim()) {
    return [
      heading,
      note('Type some words. With Enter, `a | b`, `-word`, `ket*` and `"a phrase"` work too.'),
    ];
  }
  const term = typedTerm(q.trim());
  if (term) return [heading, html("p", {}, "Enter opens ", showTerm(term))];

  const asked = { q, prefix, offset, limit: String(HITS_A_PAGE + 1), wait: "0s" };
  /** @type {{hits: Hit[], behind: boolean, lag_rows: number}} */
  const { hits, behind, lag_rows: lag } = await json("search", asked, signal);
  const shown = hits.slice(0, HITS_A_PAGE);
  const first = Number(offset);
  /** @type {(label: string, from: number) => HTMLElement} */
  const pageLink = (label, from) =>
    html("a", { href: address("search", { q, prefix, offset: String(from) }) }, label);
  const span = `Hits ${whole(first + 1)} to ${whole(first + shown.length)}, best first.`;
  const late = behind && ` The newest ${counted(lag, "row")} cannot be searched yet.`;
  return [
    heading,
    html(
      "p",
      { class: "quiet", role: "status" },
      shown.length > 0 ? span : "Nothing matches.",
      late,
    ),
    shown.length > 0 && html("ol", { class: "card hits" }, ...shown.map(showHit)),
    html(
      "p",
      { class: "pages" },
      first > 0 && pageLink("Previous", Math.max(first - HITS_A_PAGE, 0)),
      hits.length > shown.length && pageLink("Next", first + HITS_A_PAGE),
    ),
  ];
}

/** @param {Hit} hit */
function showHit({ subject, predicate, object, graph, highlight }) {
  const text = html("bdi", { class: "literal" }, ...marked(highlight));
  const place = ["by ", showTerm(predicate), graph && " in ", graph && showTerm(graph)];
  return html(
    "li",
    {},
    html("p", {}, text, " ", html("span", { class: "kind" }, literalOf(object)?.kind)),
    html("p", {}, showTerm(subject), " ", html("span", { class: "kind" }, ...place)),
  );
}

/** @param {string} highlight */
function marked(highlight) {
  return highlight.split(/<\/?mark>/).map((part, index) => {
    const text = part.replace(/&[^;&]+;/g, (entity) => ENTITIES[entity] ?? entity);
    return index % 2 ? html("mark", {}, text) : text;
  });
}
