// The overview of the actor types, and the page of one: its search, its states and its docs.

import { commandLinks } from "./command.js";
import { diagram } from "./diagram.js";
import { card, empty, form, h, heading } from "./dom.js";
import { actorLink, kindLink, shortName } from "./routes.js";
import { search } from "./search.js";
import { prose } from "./values.js";

/** @param {Visit} visit */
export function overviewPage({ model }) {
  const cards = model.actors.map((kind) =>
    h(
      "section",
      { class: "card" },
      h("h2", {}, h("a", { href: kindLink(kind.name) }, kind.name)),
      kind.doc && h("p", {}, prose(kind.doc)),
      kind.states.length > 0 && diagram(kind),
      h("div", { class: "actions" }, commandLinks(model, kind)),
    ),
  );
  return [heading("Actor types"), cards.length ? cards : empty("This application has no actor types.")];
}

/**
 * @param {Visit} visit
 * @param {Kind} kind
 */
export function kindPage(visit, kind) {
  const id = h("input", { required: true, placeholder: kind.identifiedBy, "aria-label": kind.identifiedBy });
  const open = () => location.assign(actorLink(kind.name, id.value));
  const opener = form({ class: "entry" }, open, id, h("button", {}, "Go to timeline"));
  const sources = kind.sources.map((name) => [" It follows ", h("a", { href: kindLink(name) }, name), "."]);
  return [
    heading(kind.name, [prose(kind.doc), sources], commandLinks(visit.model, kind)),
    h("section", { class: "card" }, h("header", {}, h("h2", {}, "Search"), opener), search(visit, kind)),
    kind.states.length > 0 && card("States", diagram(kind)),
    h(
      "div",
      { class: "columns three" },
      card("Commands", messages(kind, kind.commands)),
      card("Events", messages(kind, kind.events)),
      card("Fields", h("ul", { class: "docs" }, kind.fields.map(field))),
    ),
  ];
}

/** @param {Field} field */
function field({ name, type, doc }) {
  return h(
    "li",
    {},
    h("code", {}, name, h("span", { class: "faint" }, `: ${type.label}`)),
    doc && h("p", { class: "faint" }, prose(doc)),
  );
}

/**
 * @param {Kind} kind
 * @param {Message[]} list
 */
function messages(kind, list) {
  const items = list.map(({ name, doc, fields }) =>
    h(
      "li",
      {},
      h("strong", {}, shortName(name, kind.name)),
      doc && h("p", {}, prose(doc)),
      h("ul", {}, fields.map(field)),
    ),
  );
  return items.length ? h("ul", { class: "docs" }, items) : empty("None.");
}
