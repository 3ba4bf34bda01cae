// The form that sends one command, and what came of it.

import { Problem, send } from "./api.js";
import { card, empty, failure, fill, form, h, heading, loading } from "./dom.js";
import { labelled, recordInput } from "./inputs.js";
import { actorLink, commandLink, eventLink, shortName } from "./routes.js";
import { badge, changes, prose, summary } from "./values.js";

const TONES = /** @type {const} */ ({ accepted: "good", rejected: "bad", unhandled: "doubtful" });
const EVENTS_SHOWN = 50;

/**
 * @param {Model} model
 * @param {Kind} kind
 * @param {string} [id]
 */
export function commandLinks(model, kind, id) {
  if (model.readOnly) return [];
  return kind.commands.map(({ name, doc }) =>
    h("a", { class: "button", href: commandLink(name, id), title: doc }, shortName(name, kind.name)),
  );
}

/**
 * @param {Visit} visit
 * @param {string} topic
 */
export function commandPage({ model, query }, topic) {
  const takers = model.actors.filter((kind) => kind.commands.some(({ name }) => name === topic));
  const kind = takers.find(({ name }) => topic.startsWith(`${name}.`)) ?? takers[0];
  const command = kind?.commands.find(({ name }) => name === topic);
  if (!kind || !command) return null;
  const shared = takers.length > 1 && ` It goes to ${takers.map(({ name }) => name).join(" and ")}.`;
  const title = heading(topic, [prose(command.doc), shared]);
  if (model.readOnly) return [title, empty("This server is read-only.")];

  const id = h("input", { name: "@id", required: true, spellcheck: "false", value: query.get("id") ?? "" });
  const payload = recordInput(command.fields);
  const outcome = h("div", { class: "outcome", "aria-live": "polite" }, empty("Nothing has been sent."));
  let [key, isSending] = [newKey(), false];

  const submit = async () => {
    if (isSending) return;
    isSending = true;
    fill(outcome, loading());
    try {
      const target = id.value;
      const results = await send(topic, target, payload.read(), key);
      key = newKey();
      fill(outcome, ...results.map((result) => report(result, target)));
    } catch (error) {
      // Where the first try may have been stored, the same key keeps a second from applying too.
      if (error instanceof Problem && error.status < 500) key = newKey();
      fill(outcome, failure(error));
    }
    isSending = false;
  };
  const fields = [labelled(kind.identifiedBy, `the id of the ${kind.name}`, "", id), payload.element];
  // The server may answer between the clicks of a double click, and neither that nor a held key means two commands.
  const click = (/** @type {MouseEvent} */ event) => event.detail > 1 && event.preventDefault();
  const keydown = (/** @type {KeyboardEvent} */ event) =>
    event.repeat && event.key === "Enter" && event.preventDefault();
  const sender = form({ class: "fields", keydown }, submit, fields, h("button", { class: "primary", click }, "Send"));
  return [title, h("div", { class: "columns" }, card("Command", sender), card("Outcome", outcome))];
}

function newKey() {
  return `inspector-${[...crypto.getRandomValues(new BigUint64Array(2))].map((part) => part.toString(36)).join("")}`;
}

/**
 * @param {Result} result
 * @param {string} id
 */
function report(result, id) {
  const { actor, outcome, reason, events } = result;
  const verdict = [badge(outcome, TONES[outcome]), " by ", h("a", { href: actorLink(actor, id) }, `${actor} ${id}`)];
  const lines = events
    .slice(0, EVENTS_SHOWN)
    .map((event) => h("li", {}, h("a", { href: eventLink(event) }, event.type), " ", summary(event.data)));
  return h(
    "article",
    {},
    h("p", {}, verdict),
    reason && h("p", {}, h("strong", {}, reason.code), " ", summary(reason.data)),
    outcome === "unhandled" && h("p", {}, "No guard passed in this state."),
    outcome === "accepted" && (lines.length ? h("ul", {}, lines) : h("p", {}, "It emitted no event.")),
    events.length > EVENTS_SHOWN && h("p", { class: "faint" }, `And ${events.length - EVENTS_SHOWN} more events.`),
    outcome === "accepted" && changes(result),
  );
}
