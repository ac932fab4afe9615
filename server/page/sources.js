// The Kafka sources and their partitions.

import { html, note, table } from "./dom.js";
import { counted, whole } from "./format.js";

/** @import { Source } from "./daemon.js" */

/** @type {Record<string, string>} */
const TONES = { running: "good", connecting: "warn", paused: "warn", stopped: "bad" };

/** @param {Source[]} sources */
export function showSources(sources) {
  if (sources.length === 0) {
    return [note("No Kafka source is configured. `quadmill replay FILE` loads a file meanwhile.")];
  }
  const states = sources.map(({ name, state, topics, lag }) => [
    html("strong", {}, name),
    html("span", { class: `state ${TONES[state] ?? ""}` }, state),
    topics.join(", "),
    whole(lag),
  ]);
  const partitions = sources.flatMap(({ name, partitions }) =>
    partitions.map(({ topic, partition, position, lag, headroom, stopped }) => [
      name,
      html(
        "span",
        {},
        `${topic}:${partition} `,
        stopped && html("span", { class: "state bad" }, stopped),
      ),
      whole(position),
      whole(lag),
      whole(headroom),
    ]),
  );
  const figures = ["Position", "Lag", "Headroom"].map((number) => ({ number }));
  return [
    table("Sources", ["Source", "State", "Topics", { number: "Lag" }], states),
    html(
      "details",
      {},
      html("summary", {}, counted(partitions.length, "partition")),
      table("Partitions", ["Source", "Partition", ...figures], partitions),
    ),
  ];
}
