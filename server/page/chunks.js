// The chunks and the tail as squares, oldest first, whose areas follow their rows.

import { html, table, update } from "./dom.js";
import { bytes, counted, duration, percent, short, whole } from "./format.js";

/** @import { Job, Status } from "./daemon.js" */

/** The key of the tail among the chunks' names, none of which is empty. */
const TAIL = "";
/** @type {Record<string, string>} */
const DOING = {
  build: "Building",
  resolve: "Resolving",
  merge: "Merging",
  sweep: "Sweeping",
  flavour: "Adding a flavour to",
};

export class Chunks {
  /** @type {Map<string, HTMLElement>} A square stays the same element, so that it can grow. */
  #squares = new Map();
  #facts = html("dl", { class: "facts" });
  #row = html("ol", { class: "squares", "aria-label": "Chunks, oldest first" });
  #jobs = html("p", { class: "jobs" });
  #tables = html("div");

  element = html(
    "section",
    { id: "chunks", class: "card" },
    html("div", { class: "heading" }, html("h2", {}, "Chunks"), this.#facts),
    this.#row,
    html("div", { class: "heading" }, this.#jobs, legend()),
    html("details", {}, html("summary", {}, "Each chunk and flavour"), this.#tables),
  );

  /** @param {Status} status */
  show(status) {
    update(this.#facts, ...facts(status));
    update(this.#jobs, status.jobs.map(describeJob).join(" ") || describeRest(status));
    update(this.#tables, ...tables(status));
    this.#draw(status);
  }

  /** @param {Status} status */
  #draw({ chunks, jobs, unindexed }) {
    const busy = new Set(jobs.flatMap((job) => job.chunks));
    const isBuilding = jobs.some((job) => job.job === "build");
    const wanted = chunks.map(({ name, rows, bytes: size }) => ({
      name,
      rows,
      kind: busy.has(name) ? "chunk busy" : "chunk",
      label: `Chunk ${name}: ${counted(rows, "row")}, ${bytes(size)}`,
    }));
    const label = `Not yet indexed: ${counted(unindexed, "row")}`;
    wanted.push({ name: TAIL, rows: unindexed, kind: isBuilding ? "tail busy" : "tail", label });

    const names = new Set(wanted.map(({ name }) => name));
    for (const [name, square] of this.#squares) {
      if (names.has(name)) continue;
      square.remove();
      this.#squares.delete(name);
    }
    const most = wanted.reduce((most, { rows }) => Math.max(most, rows), 1);
    const share = (/** @type {number} */ rows) => Math.sqrt(rows / most);
    const shares = wanted.reduce((sum, { rows }) => sum + share(rows), 0);
    this.#row.style.setProperty("--count", String(wanted.length));
    this.#row.style.setProperty("--shares", Math.max(shares, 1).toFixed(3));
    wanted.forEach(({ name, rows, kind, label }, index) => {
      const square = this.#squares.get(name) ?? html("li");
      this.#squares.set(name, square);
      Object.assign(square, { className: kind, title: label, ariaLabel: label });
      square.style.setProperty("--share", share(rows).toFixed(3));
      update(square, html("span", { class: "square" }), html("span", {}, short(rows)));
      const current = this.#row.children[index] ?? null;
      if (current !== square) this.#row.insertBefore(square, current);
    });
  }
}

function legend() {
  const keys = { chunk: "Chunk", busy: "Being built or merged", tail: "Not yet indexed" };
  const items = Object.entries(keys).map(([kind, meaning]) =>
    html("li", { class: kind }, html("span", { class: "square" }), meaning),
  );
  return html("ul", { class: "legend", "aria-hidden": "true" }, ...items);
}

/** @param {Status} status */
function facts(status) {
  const all = {
    Statements: `${status.statements_exact ? "" : "about "}${whole(status.statements)}`,
    "Unresolved rows": whole(status.unresolved),
    ...(status.freetext.predicates.length > 0 && { Searchable: whole(status.freetext.literals) }),
    "Chunk files": bytes(status.sizes.chunk_bytes),
    "Disk free": bytes(status.disk_free_bytes),
    Generation: whole(status.generation),
  };
  return Object.entries(all).map(([name, value]) =>
    html("div", {}, html("dt", {}, name), html("dd", {}, value)),
  );
}

/** @param {Job} job */
function describeJob({ job, chunks, rows, seconds }) {
  if (job === "history") return `Tidying the history, for ${duration(seconds)} so far.`;
  const what = job === "build" ? "a chunk" : counted(chunks.length, "chunk");
  return `${DOING[job] ?? job} ${what} of ${counted(rows, "row")}, for ${duration(seconds)} so far.`;
}

/** @param {Status} status */
function describeRest({ chunks, unindexed, unindexed_age_seconds: age }) {
  if (unindexed > 0) {
    return `The newest ${counted(unindexed, "row")} can be read already, and have waited ${duration(age)} for a chunk.`;
  }
  return chunks.length > 0 ? "Every row is in a chunk." : "The store is empty.";
}

/** @param {Status} status */
function tables({ chunks, flavours }) {
  const numbers = (/** @type {string[]} */ ...names) => names.map((number) => ({ number }));
  return [
    table(
      "Chunks",
      ["Chunk", ...numbers("Rows", "Dead", "Terms", "Size")],
      chunks.map((c) => [
        c.name,
        whole(c.rows),
        c.resolved ? whole(c.dead) : "unresolved",
        whole(c.terms),
        bytes(c.bytes),
      ]),
    ),
    table(
      "Flavours",
      ["Flavour", ...numbers("Coverage", "Chunks", "Size")],
      flavours.map((f) => [
        f.flavour,
        percent(f.coverage_percent),
        whole(f.chunks),
        bytes(f.bytes),
      ]),
    ),
  ];
}
