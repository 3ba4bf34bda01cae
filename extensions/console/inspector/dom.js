// Builds elements. Strings only ever become text nodes, and the page's policy forbids parsing one as markup.

/** @typedef {Record<string, string | boolean | undefined | ((event: any) => unknown)>} Attributes */

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Attributes} attributes A function listens for the event of that name.
 * @param {Child[]} children
 */
export function h(tag, attributes = {}, ...children) {
  return dress(document.createElement(tag), attributes, children);
}

/**
 * @param {string} tag
 * @param {Attributes} attributes
 * @param {Child[]} children
 */
export function svg(tag, attributes, ...children) {
  return dress(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/**
 * @template {Element} E
 * @param {E} element
 * @param {Attributes} attributes
 * @param {Child[]} children
 */
function dress(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else if (value !== undefined && value !== false) element.setAttribute(name, value === true ? "" : value);
  }
  fill(element, children);
  return element;
}

/**
 * Replaces an element's content.
 * @param {Element} element
 * @param {Child[]} children
 */
export function fill(element, ...children) {
  /** @type {(child: Child) => void} */
  const add = (child) => (Array.isArray(child) ? child.forEach(add) : child && element.append(child));
  element.replaceChildren();
  add(children);
}

/**
 * @param {string} label
 * @param {() => unknown} click
 */
export function button(label, click) {
  return h("button", { type: "button", click }, label);
}

/**
 * @param {Attributes} attributes
 * @param {() => unknown} action
 * @param {Child[]} children
 */
export function form(attributes, action, ...children) {
  const submit = (/** @type {Event} */ event) => {
    event.preventDefault();
    action();
  };
  return h("form", { ...attributes, submit, autocomplete: "off" }, children);
}

/**
 * @param {string} title
 * @param {Child[]} children
 */
export function card(title, ...children) {
  return h("section", { class: "card" }, h("h2", {}, title), children);
}

/**
 * @param {Child[]} headings
 * @param {Child} rows
 */
export function table(headings, rows) {
  const cells = headings.map((heading) => h("th", { scope: "col" }, heading));
  return h("div", { class: "scroll" }, h("table", {}, h("thead", {}, h("tr", {}, cells)), rows));
}

/** @param {Child[]} cells */
export function row(...cells) {
  const data = cells.map((cell) => h("td", {}, cell));
  return h("tr", {}, data);
}

/**
 * @param {Child} title
 * @param {Child} [lead]
 * @param {Child} [actions]
 */
export function heading(title, lead, actions) {
  const words = h("div", {}, h("h1", { tabindex: "-1" }, title), lead && h("p", { class: "faint" }, lead));
  return h("header", {}, words, h("div", { class: "actions" }, actions));
}

/** @param {Child[]} words */
export function empty(...words) {
  return h("p", { class: "empty" }, words);
}

export function loading() {
  return h("p", { class: "empty loading", role: "status" }, "Loading…");
}

/**
 * @param {unknown} error
 * @param {() => unknown} [retry]
 */
export function failure(error, retry) {
  const message = error instanceof Error ? error.message : String(error);
  return h("div", { class: "failure", role: "alert" }, h("span", {}, message), retry && button("Try again", retry));
}

/** @type {WeakMap<Element, unknown>} */
const latestLoad = new WeakMap();

/**
 * Fills an element with what `make` gives, or with its failure. A later call for the element wins.
 * @param {Element} element
 * @param {() => Promise<Child>} make
 */
export async function load(element, make) {
  fill(element, loading());
  const made = make().catch((error) => failure(error, () => load(element, make)));
  latestLoad.set(element, made);
  const content = await made;
  if (latestLoad.get(element) === made) fill(element, content);
}
