// One actor: its timeline, and its state after the event that is picked.

import { get } from "./api.js";
import { commandLinks } from "./command.js";
import { card, empty, fill, form, h, heading } from "./dom.js";
import { grouped, isObject } from "./exact.js";
import { actorLink, eventLink, kindLink } from "./routes.js";
import { PAGE, Timeline } from "./timeline.js";
import { changes, facts, prose, whole } from "./values.js";

/** Browsers limit how often a page may rewrite its address. */
const ADDRESS_DELAY = 150;

/**
 * @param {Visit} visit
 * @param {Kind} kind
 * @param {string} id
 */
export async function actorPage({ model, query, signal }, kind, id) {
  const name = [h("a", { href: kindLink(kind.name) }, kind.name), " ", whole(id)];
  const title = heading(name, prose(kind.doc), commandLinks(model, kind, id));
  const detail = h("div", { class: "detail" });
  let [isOpen, timer] = [false, 0];

  /** @type {import("./timeline.js").Read} */
  const read = (window) => get(`actors/${kind.name}/-/history`, { id, limit: `${PAGE}`, ...window }, signal);
  const timeline = new Timeline(kind.name, read, (step) => {
    fill(detail, describe(step, kind.name, id));
    const remember = () =>
      signal.aborted || history.replaceState(null, "", actorLink(kind.name, id, step.event._cursor));
    clearTimeout(timer);
    if (isOpen) timer = setTimeout(remember, ADDRESS_DELAY);
  });
  isOpen = await timeline.open(query.get("at"));
  if (!isOpen) {
    const now = [" by then. ", h("a", { href: actorLink(kind.name, id) }, "Show the newest events")];
    return [title, empty(`No ${kind.name} had this id`, query.has("at") ? now : " so far.")];
  }
  addEventListener("shown", () => timeline.focus(), { once: true, signal });

  const hint = "A time such as 2026-12-31T23:59:00Z, or an event's id";
  const point = h("input", { required: true, placeholder: "An RFC 3339 time, or an event id", "aria-label": hint });
  const jump = form({ class: "entry" }, () => timeline.goTo(point.value.trim()), point, h("button", {}, "Go"));
  const keys = h("small", { class: "faint" }, "↑ and ↓ step through the events. Home and End go to either end.");
  return [title, h("div", { class: "columns" }, card("Timeline", timeline.element, keys, jump), detail)];
}

/**
 * @param {Step} step
 * @param {string} kind
 * @param {string} id
 */
function describe(step, kind, id) {
  const { event, meta } = step;
  const isOwn = event._actorType === kind && event._actorId === id;
  const owner = h("a", { href: eventLink(event) }, `${event._actorType} `, whole(event._actorId));
  const origin = {
    time: event._createdOn,
    "event id": event.id,
    command: event._initiatedBy,
    "command id": event._initiatedById,
    ...(event._correlationId !== event._initiatedById && { "correlation id": event._correlationId }),
    ...(event._causationId !== event._initiatedById && { "causation id": event._causationId }),
    ...(Object.keys(event._metadata).length > 0 && { metadata: event._metadata }),
  };
  return [
    card(`State after event ${grouped(meta._eventsApplied)}`, changes(step)),
    card(
      event.type,
      !isOwn && h("p", {}, "An event of ", owner),
      facts(isObject(event.data) ? event.data : { data: event.data }),
      h("div", { class: "origin" }, facts(origin)),
    ),
  ];
}
