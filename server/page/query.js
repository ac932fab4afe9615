// The SPARQL editor. It sends queries only, never updates.

import { brokenOff, firstLines, request } from "./daemon.js";
import { address, failure, html, table } from "./dom.js";
import { counted, duration } from "./format.js";
import { showTerm, splitTerms } from "./terms.js";

const MOST_ROWS = 1000;
/** Both have a line for each row, so the table can stop reading when it is full. */
const LINES = "text/tab-separated-values, application/n-triples";
const EXAMPLES = {
  Statements: "SELECT ?subject ?predicate ?object\nWHERE { ?subject ?predicate ?object }\nLIMIT 25",
  Classes:
    "SELECT ?class (COUNT(*) AS ?members)\nWHERE { ?member a ?class }\nGROUP BY ?class\nORDER BY DESC(?members)",
  Predicates:
    "SELECT ?predicate (COUNT(*) AS ?uses)\nWHERE { ?subject ?predicate ?object }\nGROUP BY ?predicate\nORDER BY DESC(?uses)",
};

const editor = html("textarea", {
  id: "editor",
  rows: 8,
  spellcheck: "false",
  autocapitalize: "off",
  "aria-label": "SPARQL query",
});
editor.value = EXAMPLES.Statements;
const union = html("input", { id: "union", type: "checkbox", checked: true });
const outcome = html("p", { id: "outcome", class: "quiet", role: "status" });
const result = html("div", { id: "result" });
const stop = button("stop", "Stop", () => running.abort());
stop.hidden = true;
let running = new AbortController();

const examples = Object.entries(EXAMPLES).map(([name, query]) =>
  button(`example-${name.toLowerCase()}`, name, () => {
    editor.value = query;
    void perform(run);
  }),
);
const form = html(
  "section",
  { class: "card" },
  html("div", { class: "controls examples" }, html("span", { class: "quiet" }, "Try"), ...examples),
  editor,
  html(
    "div",
    { class: "controls" },
    button("run", "Run", () => perform(run)),
    button("explain", "Explain", () => perform(explain)),
    button("download", "Download", () => perform(download)),
    stop,
    html("label", {}, union, "All graphs as one"),
    html(
      "span",
      { class: "quiet hint" },
      html("kbd", {}, "Ctrl"),
      " ",
      html("kbd", {}, "Enter"),
      " runs",
    ),
  ),
);

editor.addEventListener("keydown", (event) => {
  if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) {
    event.preventDefault();
    void perform(run);
  }
});

/**
 * A link fills the editor and runs nothing, since anybody can write one.
 *
 * @type {import("./main.js").View}
 */
export async function queryView(parameters) {
  if (parameters.query !== undefined && parameters.query !== editor.value) {
    running.abort();
    editor.value = parameters.query;
    union.checked = parameters.union !== "false";
    outcome.replaceChildren();
    result.replaceChildren();
  }
  return [html("h1", {}, "Query"), form, outcome, result];
}

/**
 * @param {string} id
 * @param {string} label
 * @param {() => void} action
 */
function button(id, label, action) {
  const element = html("button", { id, type: "button" }, label);
  element.addEventListener("click", action);
  return element;
}

/** @param {(signal: AbortSignal) => Promise<string>} action resolves to what came of it */
async function perform(action) {
  running.abort();
  const own = new AbortController();
  running = own;
  history.replaceState(
    null,
    "",
    address("query", { query: editor.value, union: `${union.checked}` }),
  );
  stop.hidden = false;
  outcome.textContent = "Running…";
  const started = performance.now();
  try {
    const summary = await action(own.signal);
    outcome.textContent = `${summary} (${duration((performance.now() - started) / 1000)})`;
  } catch (error) {
    if (running !== own) return;
    outcome.textContent = own.signal.aborted ? "Stopped." : "";
    result.replaceChildren(own.signal.aborted ? "" : failure(error));
  }
  if (document.activeElement === stop) editor.focus();
  stop.hidden = true;
}

/**
 * @param {Record<string, string>} parameters
 * @param {string} accept
 * @param {AbortSignal} signal
 */
function send(parameters, accept, signal) {
  const headers = { "Content-Type": "application/sparql-query", Accept: accept };
  const options = { method: "POST", headers, body: editor.value, signal };
  return request("sparql", { ...parameters, union: `${union.checked}` }, options);
}

/**
 * @param {Response} response
 * @param {string} type
 */
function isOfType(response, type) {
  return response.headers.get("Content-Type")?.startsWith(type) ?? false;
}

/** @param {AbortSignal} signal */
async function run(signal) {
  const response = await send({}, LINES, signal);
  const isGraph = isOfType(response, "application/n-triples");
  const { lines, more } = await firstLines(response, isGraph ? MOST_ROWS : MOST_ROWS + 1);
  const head = isGraph ? "subject\tpredicate\tobject" : (lines.shift() ?? "");
  if (head === "true" || head === "false") {
    result.replaceChildren(html("p", { class: "card answer" }, head));
    return "The answer";
  }
  const rows = lines.map((line) => (isGraph ? splitTerms(line) : line.split("\t")).map(showTerm));
  const shown = table("Result", head.split("\t"), rows);
  result.replaceChildren(html("div", { class: "card" }, shown));
  const count = counted(rows.length, isGraph ? "statement" : "row");
  return more ? `The first ${count}; a download has them all` : count;
}

/** @param {AbortSignal} signal */
async function explain(signal) {
  const response = await send({ explain: "true" }, "text/plain", signal);
  result.replaceChildren(
    html("pre", { class: "card plan" }, await response.text().catch(brokenOff)),
  );
  return "The plan";
}

/**
 * Saves nothing until the whole answer is here, so that a file is never part of one.
 *
 * @param {AbortSignal} signal
 */
async function download(signal) {
  const response = await send({ spreadsheet: "true" }, "text/csv, text/turtle", signal);
  const name = isOfType(response, "text/csv") ? "result.csv" : "result.ttl";
  const href = URL.createObjectURL(await response.blob().catch(brokenOff));
  html("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
  return `Downloaded ${name}`;
}
