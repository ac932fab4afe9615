// Shows RDF terms, which arrive in the syntax of N-Triples.
//
// A term links to its own view on this page. The only link that leads away is the one of
// `outsideLink`, for http and https alone.

import { json } from "./daemon.js";
import { address, html } from "./dom.js";

const TOKEN = /<<\(|\)>>|<[^>]*>|"[^"\\]*(?:\\.[^"\\]*)*"\S*|\S+/g;
const ESCAPE = /\\(?:u([0-9a-fA-F]{4})|U([0-9a-fA-F]{8})|(.))/g;
/** @type {Record<string, string>} */
const ESCAPED = { t: "\t", b: "\b", n: "\n", r: "\r", f: "\f" };
const MOST_CHARACTERS = 600;

/** @type {[name: string, iri: string][]} Longest IRI first. */
let prefixes = [];

/** @param {AbortSignal} signal */
export async function loadPrefixes(signal) {
  prefixes = await json("page/prefixes", {}, signal);
  prefixes.sort(([, one], [, other]) => other.length - one.length);
}

/**
 * The terms of a line of N-Triples or N-Quads.
 *
 * @param {string} line
 */
export function splitTerms(line) {
  /** @type {string[]} */
  const terms = [];
  let depth = 0;
  for (const [token] of line.matchAll(TOKEN)) {
    if (depth > 0) terms.push(`${terms.pop()} ${token}`);
    else if (token !== ".") terms.push(token);
    if (token === "<<(") depth += 1;
    if (token === ")>>") depth -= 1;
  }
  return terms;
}

/** @param {string} text */
function unescaped(text) {
  return text.replace(ESCAPE, (_, short, long, letter) =>
    letter ? (ESCAPED[letter] ?? letter) : String.fromCodePoint(Number.parseInt(short ?? long, 16)),
  );
}

/** @param {string} term */
function iriOf(term) {
  return /^<[^<]/.test(term) ? unescaped(term.slice(1, -1)) : undefined;
}

/**
 * A term in its shortest form: with a prefix, or without its brackets.
 *
 * @param {string} term
 */
export function nameOf(term) {
  const iri = iriOf(term);
  if (iri === undefined) return term;
  const [name, start] = prefixes.find(([, start]) => iri.startsWith(start)) ?? [];
  const rest = iri.slice(start?.length);
  return start && /^[\p{L}\p{N}_.-]+$/u.test(rest) ? `${name}:${rest}` : iri;
}

/**
 * The text of a literal, and its language or datatype.
 *
 * @param {string} term
 */
export function literalOf(term) {
  if (!term.startsWith('"')) return undefined;
  const end = term.lastIndexOf('"');
  const suffix = term.slice(end + 1);
  const kind = suffix.startsWith("^^") ? nameOf(suffix.slice(2)) : suffix;
  return { text: unescaped(term.slice(1, end)), kind };
}

/**
 * @param {string} term empty for a variable that is not bound
 * @returns {HTMLElement}
 */
export function showTerm(term) {
  if (term.startsWith("<<(")) {
    const parts = splitTerms(term.slice(3, -3)).flatMap((part) => [showTerm(part), " "]);
    return html("span", {}, "<<( ", ...parts, ")>>");
  }
  if (term.startsWith("<") || term.startsWith("_:")) {
    const link = { class: "term", href: address("subject", { term }), title: iriOf(term) };
    return html("a", link, nameOf(term));
  }
  const { text, kind } = literalOf(term) ?? { text: term, kind: "" };
  const label = kind && html("span", { class: "kind" }, kind);
  if (text.length <= MOST_CHARACTERS) {
    return html("span", {}, html("bdi", { class: "literal" }, text), label && " ", label);
  }
  const summary = html("summary", {}, html("bdi", {}, `${text.slice(0, 120)}…`), " ", label);
  return html("details", {}, summary, html("bdi", { class: "literal" }, text));
}

/** @param {string | null | undefined} graph */
export function showGraph(graph) {
  return graph ? showTerm(graph) : html("span", { class: "quiet" }, "default");
}

/** @param {string} term */
export function outsideLink(term) {
  const iri = iriOf(term) ?? "";
  const link = { href: iri, target: "_blank", rel: "noopener noreferrer" };
  return /^https?:\/\//i.test(iri) && html("a", link, "Open on the web");
}

/**
 * The term that was typed, if it is one and not a search.
 *
 * @param {string} text
 */
export function typedTerm(text) {
  if (/^(<[^<>\s]+>|_:\S+)$/.test(text)) return text;
  if (/^([a-z][a-z0-9+.-]*:\/\/|urn:)[^<>\s]+$/i.test(text)) return `<${text}>`;
  const [, name, rest] = /^([^:\s]+):([^<>\s]+)$/.exec(text) ?? [];
  const start = prefixes.find(([known]) => known === name)?.[1];
  return start && `<${start}${rest}>`;
}
