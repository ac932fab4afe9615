// The first view. It is fed while other views show too, so that its plots have no holes.

import { Chunks } from "./chunks.js";
import { card, failure, html, update } from "./dom.js";
import { percent, short, whole } from "./format.js";
import { showNodes } from "./nodes.js";
import { Plot } from "./plot.js";
import { rejectSummary } from "./rejects.js";
import { showSources } from "./sources.js";

/** @import { Live } from "./daemon.js" */

/** Commits come in bursts, so the rate is a mean over this many samples. */
const RATE_SAMPLES = 3;
/** The summary reads every reject, so the daemon rests this many times as long as it took. */
const SUMMARY_REST = 50;

const counts = { figure: whole, tick: short, leastTop: 10 };
const shares = { figure: percent, tick: percent, leastTop: 100 };
const rate = new Plot({ name: "rate", title: "Ingestion", ...counts });
const lag = new Plot({ name: "lag", title: "Kafka lag", ...counts });
const coverage = new Plot({ name: "coverage", title: "Index coverage", ...shares });
const chunks = new Chunks();
const sources = html("div", { id: "sources" });
const rejects = html("div", { id: "rejects" });
const nodes = html("div", { id: "nodes" });
const nodesCard = card("Nodes", nodes);

export const overview = html(
  "div",
  { class: "stack live" },
  html("h1", { class: "unseen" }, "Overview"),
  html("div", { class: "columns plots" }, rate.element, lag.element, coverage.element),
  chunks.element,
  html("div", { class: "columns" }, card("Sources", sources), card("Rejects", rejects)),
);

/** @type {{time: number, ingested: number}[]} */
let totals = [];
const summarised = { generation: -1, restUntil: 0 };

/** @param {Live} live */
export function feedOverview({ ingested, status }) {
  const time = performance.now() / 1000;
  rate.add({ time, value: rateAt(time, ingested) }, "statements a second");

  const lags = status.sources.flatMap((source) => source.lag ?? []);
  if (lags.length > 0 && lags.length === status.sources.length) {
    const value = lags.reduce((sum, each) => sum + each);
    lag.add({ time, value }, value === 1 ? "message to read" : "messages to read");
  } else {
    lag.add({ time, value: null }, status.sources.length > 0 ? "not known" : "no source");
  }
  coverage.add({ time, value: status.index_coverage_percent }, "of rows in chunks");
  chunks.show(status);
  update(sources, ...showSources(status.sources));
  if (status.cluster) {
    if (!nodesCard.parentNode) overview.append(nodesCard);
    update(nodes, showNodes(status.cluster));
  }
  if (overview.isConnected) void summarise(status.generation);
}

/**
 * @param {number} time
 * @param {number} ingested
 */
function rateAt(time, ingested) {
  // The total starts again when the daemon does.
  totals = totals.filter((total) => total.ingested <= ingested).slice(-RATE_SAMPLES);
  const [first] = totals;
  totals.push({ time, ingested });
  return first ? (ingested - first.ingested) / (time - first.time) : null;
}

/** @param {number} generation */
async function summarise(generation) {
  const started = performance.now();
  if (generation === summarised.generation || started < summarised.restUntil) return;
  summarised.restUntil = Number.POSITIVE_INFINITY;
  try {
    update(rejects, await rejectSummary(AbortSignal.timeout(60_000)));
    summarised.generation = generation;
  } catch (error) {
    update(rejects, failure(error));
  }
  summarised.restUntil = started + Math.min(SUMMARY_REST * (performance.now() - started), 300_000);
}
