// Picks the view that the address names, and asks the daemon how it stands once a second.

import { json } from "./daemon.js";
import { address, byId, failure, html, prose, update } from "./dom.js";
import { counted } from "./format.js";
import { feedOverview, overview } from "./overview.js";
import { queryView } from "./query.js";
import { rejectsView, rejectView } from "./rejects.js";
import { searchView } from "./search.js";
import { subjectView } from "./subject.js";
import { loadPrefixes, typedTerm } from "./terms.js";

/**
 * @callback View
 * @param {Record<string, string>} parameters
 * @param {AbortSignal} signal set off when the reader has moved on
 * @returns {Promise<import("./dom.js").Child[]>}
 */

const POLL_MS = 1000;
const TIMEOUT_MS = 8000;
const TYPING_MS = 120;

/** @type {Map<string, View>} */
const VIEWS = new Map([
  ["query", queryView],
  ["reject", rejectView],
  ["rejects", rejectsView],
  ["search", searchView],
  ["subject", subjectView],
]);

const words = /** @type {HTMLInputElement} */ (byId("words"));
let showing = new AbortController();
let typing = 0;

function currentView() {
  const [, name = "", query = ""] = /^#\/([^?]*)\??(.*)$/.exec(location.hash) ?? [];
  return { name, parameters: Object.fromEntries(new URLSearchParams(query)) };
}

async function show() {
  showing.abort();
  showing = new AbortController();
  const { signal } = showing;
  const { name, parameters } = currentView();
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = link.getAttribute("href") === address(name) ? "page" : null;
  }
  if (name !== "search" || document.activeElement !== words) words.value = parameters.q ?? "";

  const view = VIEWS.get(name);
  const content = view
    ? await loadPrefixes(signal)
        .then(() => view(parameters, signal))
        .catch((error) => [failure(error)])
    : [overview];
  if (signal.aborted) return false;
  byId("view").replaceChildren(html("div", { class: "stack" }, ...content));
  const heading = document.querySelector("h1")?.textContent;
  document.title = view && heading ? `${heading} · quadmill` : "quadmill";
  return true;
}

/** @param {Record<string, string>} parameters */
function search(parameters) {
  // One search is one step back, however many keystrokes it took.
  const record = currentView().name === "search" ? "replaceState" : "pushState";
  history[record](null, "", address("search", parameters));
  void show();
}

/**
 * @param {string} tone
 * @param {string} state
 * @param {string[]} problems
 */
function showHealth(tone, state, problems) {
  byId("health").className = `state ${tone}`;
  update(byId("health"), state);
  const notices = problems.map((each) => html("p", { class: "notice bad" }, ...prose(each)));
  update(byId("problems"), ...notices);
}

async function poll() {
  if (!document.hidden) {
    try {
      /** @type {import("./daemon.js").Live} */
      const live = await json("page/live", {}, AbortSignal.timeout(TIMEOUT_MS));
      const { problems, version, store } = live.status;
      if (problems.length > 0) showHealth("bad", counted(problems.length, "problem"), problems);
      else showHealth("good", "Healthy", []);
      update(byId("about"), `quadmill ${version} · ${store}`);
      feedOverview(live);
      document.body.classList.remove("stale");
    } catch (error) {
      const isOwn = error instanceof Error && !(error instanceof DOMException);
      showHealth("bad", "No status", [isOwn ? error.message : "The daemon does not answer."]);
      document.body.classList.add("stale");
    }
  }
  setTimeout(poll, POLL_MS);
}

window.addEventListener("hashchange", async () => {
  clearTimeout(typing);
  if ((await show()) && document.activeElement !== words) {
    byId("main").focus({ preventScroll: true });
    window.scrollTo(0, 0);
  }
});
byId("skip").addEventListener("click", () => byId("main").focus());
byId("search").addEventListener("submit", (event) => {
  event.preventDefault();
  clearTimeout(typing);
  const term = typedTerm(words.value.trim());
  if (term) location.hash = address("subject", { term });
  else search({ q: words.value });
});
words.addEventListener("input", () => {
  clearTimeout(typing);
  typing = setTimeout(() => search({ q: words.value, prefix: "true" }), TYPING_MS);
});
document.addEventListener("keydown", (event) => {
  const isWriting = event.target instanceof Element && event.target.matches("input, textarea");
  if (event.key === "/" && !isWriting && !event.ctrlKey && !event.metaKey) {
    event.preventDefault();
    words.focus();
    words.select();
  }
});

void show();
void poll();
