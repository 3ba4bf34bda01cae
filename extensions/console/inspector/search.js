// Finding actors by their indexed fields. Each condition is a parameter of the address, as `PATH:OPERATOR=VALUE`.

import { get } from "./api.js";
import { button, empty, form, h, load, row, table } from "./dom.js";
import { counted } from "./exact.js";
import { control, labelled, toValue } from "./inputs.js";
import { actorLink, kindLink } from "./routes.js";
import { brief } from "./values.js";

const PAGE = 25;
const COLUMNS = 7;
const TEXT_OPERATORS = { has: "contains", is: "is", not: "is not", match: "matches" };

/**
 * @param {Visit} visit
 * @param {Kind} kind
 */
export function search({ query, signal }, kind) {
  const results = h("div", { class: "results", tabindex: "-1" });
  let shown = Object.fromEntries(query);

  const show = () =>
    load(results, async () => {
      const { orderBy, offset } = shown;
      const where = criteria(kind, shown);
      const page = await get(`actors/${kind.name}`, { where, orderBy, offset, limit: `${PAGE}` }, signal);
      if (page.items.length) return listing(kind, page, shown, amend);
      return empty(where === "{}" && !offset ? `There is no ${kind.name} yet.` : "Nothing matches.");
    });
  /** @param {Record<string, string>} next */
  const go = (next) => {
    shown = next;
    history.pushState(null, "", kindLink(kind.name, shown));
    show();
  };
  /** @param {Record<string, string>} change */
  const amend = (change) => {
    results.focus({ preventScroll: true });
    go({ ...shown, ...change });
  };

  const rows = kind.searchable.map((field) => condition(field, query));
  const submit = () => {
    const given = [...new FormData(filters)].map(([name, value]) => [name, String(value)]);
    go({ ...Object.fromEntries(given), orderBy: shown.orderBy ?? "" });
  };
  const filters = form({ class: "filters", role: "search" }, submit, rows, h("button", { class: "primary" }, "Search"));
  show();
  return [rows.length > 0 && filters, results];
}

/**
 * @param {Searchable} field
 * @param {URLSearchParams} query
 */
function condition({ path, type }, query) {
  /** @type {(operator: string, words: string) => HTMLInputElement | HTMLSelectElement} */
  const operand = (operator, words) => {
    const name = `${path}:${operator}`;
    const element = control(type, { name, "aria-label": `${path} ${words}` }, "any");
    element.value = query.get(name) ?? "";
    return element;
  };
  if (["bool", "enum", "uuid", "json"].includes(type.kind)) return labelled(path, "", "", operand("is", "is"));
  if (type.kind !== "string") {
    return labelled(
      path,
      "",
      "",
      h("div", { class: "entry range" }, operand("gte", "from"), "to", operand("lte", "to")),
    );
  }
  const chosen = Object.keys(TEXT_OPERATORS).find((operator) => query.has(`${path}:${operator}`)) ?? "has";
  const text = operand(chosen, "text");
  const options = Object.entries(TEXT_OPERATORS).map(([value, words]) =>
    h("option", { value, selected: value === chosen }, words),
  );
  /** @type {() => void} */
  const change = () => text.setAttribute("name", `${path}:${operator.value}`);
  const operator = h("select", { "aria-label": `How to compare ${path}`, change }, options);
  return labelled(path, "", "", h("div", { class: "entry" }, operator, text));
}

/**
 * @param {Kind} kind
 * @param {Record<string, string>} query
 */
function criteria(kind, query) {
  const conditions = kind.searchable.flatMap(({ path, type }) => {
    const tests = ["has", "is", "not", "match", "gte", "lte"].flatMap((operator) => {
      const text = query[`${path}:${operator}`];
      if (!text) return [];
      if (operator === "has") return [["match", `(?i)${text.replace(/[\\.+*?()|[\]{}^$]/g, "\\$&")}`]];
      return [operator === "is" ? ["in", [toValue(type, text)]] : [operator, toValue(type, text)]];
    });
    return tests.length ? [[path, Object.fromEntries(tests)]] : [];
  });
  return JSON.stringify(Object.fromEntries(conditions));
}

/**
 * @param {Kind} kind
 * @param {Page<Actor> & {count: Exact}} page
 * @param {Record<string, string>} query
 * @param {(change: Record<string, string>) => void} amend
 */
function listing(kind, { items, next, count }, query, amend) {
  const isSortable = (/** @type {string} */ name) => kind.searchable.some(({ path, many }) => path === name && !many);
  const names = kind.fields.map(({ name }) => name).filter((name) => name !== kind.identifiedBy);
  const columns = names.sort((a, b) => Number(isSortable(b)) - Number(isSortable(a))).slice(0, COLUMNS);
  const headings = columns.map((name) => {
    if (!isSortable(name)) return name;
    const arrow = query.orderBy === name ? " ↑" : query.orderBy === `-${name}` ? " ↓" : "";
    const click = () => amend({ orderBy: query.orderBy === name ? `-${name}` : name, offset: "" });
    return h("button", { type: "button", class: "link", title: `Sort by ${name}`, click }, name + arrow);
  });
  const rows = items.map(({ id, state }) =>
    row(h("a", { href: actorLink(kind.name, id) }, brief(id)), ...columns.map((name) => brief(state[name]))),
  );
  const offset = Number(query.offset || 0);
  const pager = h(
    "div",
    { class: "actions pager" },
    h(
      "span",
      { class: "faint", role: "status" },
      `${offset + 1}–${offset + items.length} of ${counted(count, "result")}`,
    ),
    offset > 0 && button("Previous", () => amend({ offset: offset > PAGE ? `${offset - PAGE}` : "" })),
    next && button("Next", () => amend({ offset: `${offset + items.length}` })),
  );
  return [table([kind.identifiedBy, ...headings], h("tbody", {}, rows)), pager];
}
