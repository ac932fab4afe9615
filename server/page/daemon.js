// Requests to the daemon that served this page, and the shapes of its answers.

/**
 * @typedef {object} Status
 * @property {string} version
 * @property {string} store
 * @property {number} generation
 * @property {number} rejected
 * @property {number | null} disk_free_bytes
 * @property {number} statements
 * @property {boolean} statements_exact
 * @property {number} unresolved
 * @property {number} unindexed
 * @property {number} unindexed_age_seconds
 * @property {number} index_coverage_percent
 * @property {{chunk_bytes: number}} sizes
 * @property {{flavour: string, coverage_percent: number, chunks: number, bytes: number}[]} flavours
 * @property {{predicates: unknown[], literals: number}} freetext
 * @property {Chunk[]} chunks
 * @property {Job[]} jobs
 * @property {Source[]} sources
 * @property {Cluster | null} cluster
 * @property {string[]} problems
 */

/** @typedef {{name: string, rows: number, resolved: boolean, dead: number, terms: number, bytes: number}} Chunk */
/** @typedef {{node: string, nodes: {name: string, role: string, silent_seconds: number}[]}} Cluster */
/** @typedef {{job: string, chunks: string[], rows: number, seconds: number}} Job */

/**
 * @typedef {object} Source
 * @property {string} name
 * @property {string} state
 * @property {string[]} topics
 * @property {number | null} lag
 * @property {Partition[]} partitions
 */

/**
 * @typedef {object} Partition
 * @property {string} topic
 * @property {number} partition
 * @property {number | null} position
 * @property {number | null} lag
 * @property {number | null} headroom
 * @property {string | null} stopped
 */

/** @typedef {{ingested: number, status: Status}} Live */

/**
 * Resolves to a successful response, and otherwise fails with the daemon's own words.
 *
 * @param {string} path relative, so that a proxy may serve the daemon under a prefix
 * @param {Record<string, string>} parameters
 * @param {RequestInit} options
 */
export async function request(path, parameters, options) {
  // `fetch` refuses a base that holds a password, as the page's own address may.
  const url = new URL(path, location.origin + location.pathname);
  url.search = new URLSearchParams(parameters).toString();
  const response = await fetch(url, { cache: "no-store", ...options }).catch((error) => {
    throw error instanceof TypeError ? new Error("The daemon does not answer.") : error;
  });
  if (!response.ok) {
    throw new Error((await response.text()).trimEnd() || `The daemon answered ${response.status}.`);
  }
  return response;
}

/**
 * @template Answer
 * @param {string} path
 * @param {Record<string, string>} parameters
 * @param {AbortSignal} signal
 * @returns {Promise<Answer>}
 */
export async function json(path, parameters, signal) {
  return (await request(path, parameters, { signal })).json();
}

/**
 * Reads at most `most` lines, then hangs up, which cancels the work behind them.
 *
 * @param {Response} response
 * @param {number} most
 */
export async function firstLines(response, most) {
  const reader = response.body?.pipeThrough(new TextDecoderStream()).getReader();
  /** @type {string[]} */
  const lines = [];
  let unfinished = "";
  while (reader && lines.length <= most) {
    const { done, value } = await reader.read().catch(brokenOff);
    if (done) {
      if (unfinished) lines.push(unfinished);
      break;
    }
    const [first = "", ...others] = value.split("\n");
    unfinished += first;
    for (const next of others) {
      lines.push(unfinished);
      unfinished = next;
    }
  }
  await reader?.cancel().catch(() => {});
  return { lines: lines.slice(0, most), more: lines.length > most };
}

/**
 * @param {unknown} error
 * @returns {never}
 */
export function brokenOff(error) {
  if (!(error instanceof TypeError)) throw error;
  throw new Error("The answer broke off before its end. The daemon's log says why.");
}
