// Builds elements. A string always becomes a text node: nothing on this page is parsed as HTML.

/** @typedef {Node | string | false | null | undefined} Child */
/** @typedef {Record<string, string | number | boolean | undefined>} Attributes */

/**
 * @template {Element} E
 * @param {E} node
 * @param {Attributes} attributes
 * @param {Child[]} children
 */
function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== undefined && value !== false) {
      node.setAttribute(name, value === true ? "" : String(value));
    }
  }
  node.append(...present(children));
  return node;
}

/** @param {Child[]} children */
function present(children) {
  return children.flatMap((child) => (child ? [child] : []));
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Attributes} attributes
 * @param {...Child} children
 */
export function html(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

/**
 * @param {keyof SVGElementTagNameMap} tag
 * @param {Attributes} attributes
 * @param {...Child} children
 */
export function svg(tag, attributes = {}, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** @param {string} id */
export function byId(id) {
  const found = document.getElementById(id);
  if (!found) throw new Error(`the page has no #${id}`);
  return found;
}

/**
 * Gives `parent` these children by changing only what differs, so that a refresh takes away
 * neither focus, nor a selection, nor an open `details`. Event listeners are not carried over.
 *
 * @param {Element} parent
 * @param {...Child} children
 */
export function update(parent, ...children) {
  const wanted = present(children).map((each) => (each instanceof Node ? each : new Text(each)));
  wanted.forEach((node, index) => {
    const old = parent.childNodes[index];
    if (!old) parent.append(node);
    else if (old.nodeName !== node.nodeName) old.replaceWith(node);
    else if (old instanceof Element && node instanceof Element) updateElement(old, node);
    else if (old.nodeValue !== node.nodeValue) old.nodeValue = node.nodeValue;
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild?.remove();
}

/**
 * @param {Element} old
 * @param {Element} wanted
 */
function updateElement(old, wanted) {
  for (const name of old.getAttributeNames()) {
    if (name !== "open" && !wanted.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of wanted.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  update(old, ...wanted.childNodes);
}

/**
 * The address of a view. These are the only links that stored text ever gets into.
 *
 * @param {string} view
 * @param {Record<string, string>} parameters
 */
export function address(view, parameters = {}) {
  const query = new URLSearchParams(parameters).toString();
  return query ? `#/${view}?${query}` : `#/${view}`;
}

/**
 * @param {string} title
 * @param {...Child} children
 */
export function card(title, ...children) {
  return html("section", { class: "card" }, html("h2", {}, title), ...children);
}

/** @typedef {string | {number: string}} Column A heading; numbers are set to the right. */

/**
 * A table that scrolls sideways by itself where the screen is too narrow.
 *
 * @param {string} label
 * @param {Column[]} columns
 * @param {Child[][]} rows
 */
export function table(label, columns, rows) {
  const classes = columns.map((column) => typeof column !== "string" && "number");
  const headings = columns.map((column, index) => {
    const heading = typeof column === "string" ? column : column.number;
    return html("th", { scope: "col", class: classes[index] }, heading);
  });
  const body = rows.map((row) =>
    html("tr", {}, ...row.map((cell, index) => html("td", { class: classes[index] }, cell))),
  );
  const head = html("thead", {}, html("tr", {}, ...headings));
  return html(
    "div",
    { class: "scroll", role: "region", "aria-label": label, tabindex: 0 },
    html("table", {}, head, html("tbody", {}, ...body)),
  );
}

/**
 * A message of the daemon, with its `commands` set as code.
 *
 * @param {string} message
 */
export function prose(message) {
  return message
    .split(/`([^`]+)`/)
    .map((part, index) => (index % 2 ? html("code", {}, part) : part));
}

/** @param {string} message */
export function note(message) {
  return html("p", { class: "quiet" }, ...prose(message));
}

/**
 * Keeps the message's spacing, since it may point at a place in the line above.
 *
 * @param {unknown} error
 */
export function failure(error) {
  const message = error instanceof Error ? error.message : String(error);
  return html("pre", { class: "notice bad", role: "alert" }, message);
}
