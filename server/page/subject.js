// One term: what is said about it, and what links to it.

import { json } from "./daemon.js";
import { address, card, html, note, table } from "./dom.js";
import { counted } from "./format.js";
import { literalOf, nameOf, outsideLink, showGraph, showTerm, splitTerms } from "./terms.js";

const PLACES = ["Subject", "Predicate", "Object"];
const NAMING = /[#/](label|prefLabel|name|title)>$/;

/** @typedef {{statements: string[][], more: boolean}} Found */

/**
 * @param {string} place
 * @param {string} term
 * @param {AbortSignal} signal
 * @returns {Promise<Found>}
 */
async function statementsWith(place, term, signal) {
  /** @type {{lines: string[], more: boolean}} */
  const { lines, more } = await json("page/statements", { [place]: term }, signal);
  const sorted = lines.toSorted((one, other) => one.localeCompare(other, "en", { numeric: true }));
  return { statements: sorted.map(splitTerms), more };
}

/**
 * @param {string} title
 * @param {Found} found
 * @param {number[]} places those that vary
 * @param {string | false} query lists them all
 */
function section(title, { statements, more }, places, query) {
  if (statements.length === 0 && !more) return undefined;
  const hasGraphs = places.length < 3 && statements.some((terms) => terms.length > 3);
  const columns = [...places.map((place) => PLACES[place] ?? ""), ...(hasGraphs ? ["Graph"] : [])];
  const rows = statements.map((terms) => [
    ...places.map((place) => showTerm(terms[place] ?? "")),
    ...(hasGraphs ? [showGraph(terms[3])] : []),
  ]);
  const all = query && html("a", { href: address("query", { query }) }, "Query them all");
  const shown = `There are more than these ${counted(rows.length, "statement")}. `;
  return card(
    title,
    table(title, columns, rows),
    more && html("p", { class: "quiet" }, shown, all),
  );
}

/**
 * A name of the subject, in the reader's language if it has one.
 *
 * @param {Found} about
 */
function labelOf({ statements }) {
  const names = statements.flatMap(([, predicate = "", object = ""]) =>
    NAMING.test(predicate) ? (literalOf(object) ?? []) : [],
  );
  const language = `@${navigator.language.split("-")[0]}`;
  return (names.find(({ kind }) => kind.split("-")[0] === language) ?? names[0])?.text.slice(
    0,
    200,
  );
}

/** @type {import("./main.js").View} */
export async function subjectView({ term = "" }, signal) {
  const isIri = !term.startsWith("_:");
  const [about, links, uses, held] = await Promise.all([
    statementsWith("subject", term, signal),
    statementsWith("object", term, signal),
    isIri ? statementsWith("predicate", term, signal) : { statements: [], more: false },
    statementsWith("graph", term, signal),
  ]);
  // In a query, a blank node would stand for any term.
  const select = (/** @type {string} */ pattern) => isIri && `SELECT * WHERE { ${pattern} }`;
  const sections = [
    section("Statements", about, [1, 2], select(`${term} ?predicate ?object`)),
    section("Links to it", links, [0, 1], select(`?subject ?predicate ${term}`)),
    section("Uses as a predicate", uses, [0, 2], select(`?subject ${term} ?object`)),
    section(
      "In this graph",
      held,
      [0, 1, 2],
      select(`GRAPH ${term} { ?subject ?predicate ?object }`),
    ),
  ];
  return [
    html("h1", {}, html("bdi", {}, labelOf(about) || nameOf(term))),
    html("p", { class: "heading" }, html("code", {}, term), outsideLink(term)),
    ...sections,
    !sections.some(Boolean) && note("No statement holds this term."),
  ];
}
