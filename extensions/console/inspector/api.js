// Calls to the HTTP API. The token travels in a header, and is kept only as long as the tab.

import { parse } from "./exact.js";

const ROOT = new URL("../", location.href);
const TOKEN_KEY = `token for ${ROOT.pathname}`;

/** @typedef {Record<string, string | null | undefined>} Query */

/** An answer that is not a success. */
export class Problem extends Error {
  /**
   * @param {number} status
   * @param {{detail: string, results?: Result[]}} details
   */
  constructor(status, details) {
    super(details.detail);
    this.status = status;
    this.results = details.results;
  }
}

/** @param {string} token */
export function keepToken(token) {
  sessionStorage.setItem(TOKEN_KEY, token);
}

export function hasToken() {
  return sessionStorage.getItem(TOKEN_KEY) !== null;
}

/**
 * The parameters that have a value, with a leading `?` if there is any.
 * @param {Query} query
 */
export function queryText(query) {
  const given = Object.entries(query).flatMap(([name, value]) => (value ? [[name, value]] : []));
  return given.length ? `?${new URLSearchParams(given)}` : "";
}

/**
 * @param {string} path
 * @param {Query} query
 * @param {RequestInit} options
 */
async function request(path, query, options) {
  const headers = new Headers(options.headers);
  if (hasToken()) headers.set("Authorization", `Bearer ${sessionStorage.getItem(TOKEN_KEY)}`);
  const response = await fetch(new URL(path + queryText(query), ROOT), { ...options, headers }).catch((error) => {
    throw options.signal?.aborted ? error : new Error("The server cannot be reached.");
  });
  if (response.ok) return response;
  if (response.status === 401) dispatchEvent(new Event("unauthorized"));
  const isOurs = response.headers.get("Content-Type") === "application/problem+json";
  const details = isOurs ? parse(await response.text()) : { detail: `The server answered ${response.status}.` };
  throw new Problem(response.status, details);
}

/**
 * @param {string} path
 * @param {Query} query
 * @param {AbortSignal} signal
 */
export async function get(path, query, signal) {
  return parse(await (await request(path, query, { signal })).text());
}

/**
 * @param {string} topic
 * @param {string} id
 * @param {Value} command
 * @param {string} key Makes it safe to send again.
 * @returns {Promise<Result[]>}
 */
export async function send(topic, id, command, key) {
  const headers = { "Content-Type": "application/json", "Idempotency-Key": key };
  try {
    const response = await request(
      `commands/${topic}/-`,
      { id },
      { method: "POST", headers, body: JSON.stringify(command) },
    );
    return parse(await response.text()).results;
  } catch (error) {
    if (error instanceof Problem && error.results) return error.results;
    throw error;
  }
}

/**
 * Yields the events as they come, in bunches, the first of which may be empty. `EventSource` cannot send a token.
 * @param {Query} query
 * @param {AbortSignal} signal
 * @returns {AsyncGenerator<Recorded[]>}
 */
export async function* follow(query, signal) {
  const { body } = await request("events/stream", query, { signal });
  const reader = body?.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  for (let chunk = await reader?.read(); chunk?.value !== undefined; chunk = await reader?.read()) {
    const frames = (rest + chunk.value).split("\n\n");
    rest = frames.pop() ?? "";
    const events = [];
    for (const lines of frames.map((frame) => frame.split("\n"))) {
      const data = lines.find((line) => line.startsWith("data:"))?.slice("data:".length);
      if (data && lines.includes("event: problem")) {
        yield events;
        throw new Problem(500, parse(data));
      }
      if (data) events.push(parse(data));
    }
    yield events;
  }
}
