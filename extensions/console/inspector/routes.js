// The inspector's own addresses. All that a page shows follows from its address, so any can be bookmarked.

import { queryText } from "./api.js";

/** @type {(kind: string, query?: import("./api.js").Query) => string} */
export const kindLink = (kind, query = {}) => `#/actors/${kind}${queryText(query)}`;

/** @type {(kind: string, id: string, at?: string) => string} */
export const actorLink = (kind, id, at) => kindLink(kind, { id, at });

/** @type {(event: Recorded) => string} */
export const eventLink = (event) => actorLink(event._actorType, event._actorId, event._cursor);

/** @type {(topic: string, id?: string) => string} */
export const commandLink = (topic, id) => `#/commands/${topic}${queryText({ id })}`;

export function currentRoute() {
  const { pathname, searchParams } = new URL(`route:${location.hash.slice(1)}`);
  const [, section = "", name = ""] = pathname.split("/");
  return { section, name: decodeURIComponent(name), query: searchParams };
}

/**
 * A topic or an event type, without the prefix where that is the actor's own.
 * @param {string} name
 * @param {string} kind
 */
export function shortName(name, kind) {
  return name.startsWith(`${kind}.`) ? name.slice(kind.length + 1) : name;
}
