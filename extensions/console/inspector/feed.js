// The latest events of the whole log, as they are committed.

import { follow, get, Problem, queryText } from "./api.js";
import { button, empty, failure, fill, h, heading, row, table } from "./dom.js";
import { actorLink, eventLink } from "./routes.js";
import { badge, brief, summary, time } from "./values.js";

const KEPT = 200;
const RECONNECT_DELAY = 1000;
const BEGINNING = "0001-01-01T00:00:00Z";

/** @param {Visit} visit */
export async function feedPage({ model, query, signal }) {
  const actor = query.get("actor");
  const [rows, status, trouble] = [h("tbody", { class: "feed" }), h("span", { role: "status" }), h("div")];
  const nothing = empty("No events yet. They appear here as they are committed.");
  let [since, pausing] = [BEGINNING, new AbortController()];

  /** @param {Recorded[]} events Oldest first. */
  const add = (events) => {
    since = events.at(-1)?._cursor ?? since;
    rows.prepend(...events.slice(-KEPT).reverse().map(line));
    while (rows.childElementCount > KEPT) rows.lastElementChild?.remove();
    nothing.hidden = rows.childElementCount > 0;
  };

  const listen = async () => {
    const stop = AbortSignal.any([signal, pausing.signal]);
    while (!stop.aborted) {
      try {
        for await (const events of follow({ actor, since }, stop)) {
          if (status.textContent !== "live") fill(status, badge("live", "good"));
          fill(trouble);
          add(events);
        }
      } catch (error) {
        if (error instanceof Problem) fill(trouble, failure(error));
      }
      if (!stop.aborted) fill(status, badge("reconnecting", "doubtful"));
      await new Promise((resume) => setTimeout(resume, RECONNECT_DELAY));
    }
  };

  const toggle = button("Pause", () => {
    const wasPaused = pausing.signal.aborted;
    toggle.textContent = wasPaused ? "Pause" : "Resume";
    fill(status, badge(wasPaused ? "connecting" : "paused", "plain"));
    if (!wasPaused) return pausing.abort();
    pausing = new AbortController();
    return listen();
  });

  add((await get("events", { actor, newestFirst: "true", limit: "50" }, signal)).items.reverse());
  listen();
  const filters = [null, ...model.actors.map(({ name }) => name)].map((name) => {
    const link = { class: "button", href: `#/feed${queryText({ actor: name })}`, "aria-current": `${name === actor}` };
    return h("a", link, name ?? "All types");
  });
  const events = table(["Time (UTC)", "Actor", "Event", "Payload"], rows);
  return [
    heading("Live feed", `The latest ${KEPT} events at most, newest first.`, [status, toggle]),
    h(
      "section",
      { class: "card" },
      model.actors.length > 1 && h("div", { class: "actions" }, filters),
      trouble,
      events,
      nothing,
    ),
  ];
}

/** @param {Recorded} event */
function line(event) {
  const actor = h("a", { href: actorLink(event._actorType, event._actorId) }, brief(event._actorId));
  return row(time(event._createdOn), actor, h("a", { href: eventLink(event) }, event.type), summary(event.data));
}
