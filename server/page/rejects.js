// Refused input: by reason, one by one, and a single reject with its bytes.

import { json } from "./daemon.js";
import { address, card, html, note, table } from "./dom.js";
import { bytes, whole } from "./format.js";

/** @typedef {{source: string, reason: string, count: number, last: number, example: string}} Group */

/**
 * @typedef {object} Entry
 * @property {number} number
 * @property {string} source
 * @property {string} time
 * @property {string} reason
 * @property {string} message
 * @property {number} line
 * @property {number} column
 * @property {number} size
 * @property {string | null} path
 * @property {string | null} topic
 * @property {number | null} partition
 * @property {number | null} offset
 * @property {string | null} key
 */

/** @param {AbortSignal} signal */
export async function rejectSummary(signal) {
  /** @type {Group[]} */
  const groups = await json("page/reasons", {}, signal);
  if (groups.length === 0) return note("No refused input is kept.");
  const rows = groups
    .toSorted((one, other) => other.last - one.last)
    .map(({ source, reason, count, last, example }) => [
      html("a", { href: address("rejects", { source, reason }), class: "whole" }, reason),
      html("span", { class: "whole" }, source),
      whole(count),
      rejectLink(last, example),
    ]);
  return table("Rejects by reason", ["Reason", "Source", { number: "Count" }, "Latest"], rows);
}

/**
 * @param {number} number
 * @param {string} message
 */
function rejectLink(number, message) {
  const href = address("reject", { number: String(number) });
  return html("a", { href, class: "message", title: message }, message);
}

/** @param {Entry} entry */
function origin({ path, topic, partition, offset }) {
  return topic === null ? (path ?? "a request") : `${topic}:${partition}:${offset}`;
}

/**
 * A file's lines are counted from its start, of which the reject holds only a piece.
 *
 * @param {Entry} entry
 * @param {string} text
 */
function markFault({ path, line }, text) {
  const lines = text.split(/(?<=\n)/);
  if (path !== null || lines.length === 1) return [text];
  return lines.map((each, index) => (index + 1 === line ? html("mark", {}, each) : each));
}

/** @param {Entry} entry */
function when({ time }) {
  return html("time", { datetime: time, class: "whole" }, new Date(time).toLocaleString());
}

/** @type {import("./main.js").View} */
export async function rejectsView(parameters, signal) {
  /** @type {Promise<{entries: Entry[], more: boolean}>} */
  const listing = json("page/rejects", parameters, signal);
  const [summary, { entries, more }] = await Promise.all([rejectSummary(signal), listing]);
  const rows = entries.map((entry) => [
    whole(entry.number),
    when(entry),
    origin(entry),
    html("span", { class: "whole" }, entry.reason),
    rejectLink(entry.number, entry.message),
  ]);
  const { source, reason } = parameters;
  const later = address("rejects", { ...parameters, after: String(entries.at(-1)?.number) });
  return [
    html("h1", {}, "Rejects"),
    note(
      "Refused input is kept until `quadmill rejects retry` stores it or `quadmill rejects clear` drops it.",
    ),
    card("By reason", summary),
    rows.length > 0 &&
      card(
        source && reason ? `From ${source}, for ${reason}, oldest first` : "Oldest first",
        table("Rejects", [{ number: "Number" }, "Time", "From", "Reason", "Fault"], rows),
        more && html("p", {}, html("a", { href: later }, "Later rejects")),
      ),
  ];
}

/** @type {import("./main.js").View} */
export async function rejectView(parameters, signal) {
  /** @type {{entry: Entry, text: string, cut: boolean}} */
  const { entry, text, cut } = await json("page/reject", parameters, signal);
  const all = {
    Reason: entry.reason,
    Source: entry.source,
    From: origin(entry),
    Key: entry.key,
    Place: entry.line > 0 && `line ${entry.line}, column ${entry.column}`,
    Time: when(entry),
    Size: bytes(entry.size),
  };
  const facts = Object.entries(all).map(
    ([name, value]) => value && html("div", {}, html("dt", {}, name), html("dd", {}, value)),
  );
  return [
    html("h1", {}, `Reject ${entry.number}`),
    card(
      "Fault",
      html("p", { class: "literal" }, entry.message),
      html("dl", { class: "facts" }, ...facts),
    ),
    card(
      "Refused input",
      html("pre", { class: "bytes" }, ...markFault(entry, text)),
      cut && note(`This is its start. \`quadmill rejects show ${entry.number}\` prints all of it.`),
    ),
  ];
}
