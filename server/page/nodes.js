// The nodes of a cluster, as the one that serves this page sees them.

import { html, table } from "./dom.js";
import { whole } from "./format.js";

/** @import { Cluster } from "./daemon.js" */

/** @param {Cluster} cluster */
export function showNodes({ node, nodes }) {
  const rows = nodes.map(({ name, role, silent_seconds }) => [
    html("strong", {}, name),
    role,
    name === node ? "this one" : `${whole(silent_seconds)} s ago`,
  ]);
  return table("Nodes", ["Node", "Role", "Seen"], rows);
}
