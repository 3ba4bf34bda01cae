// States, payloads and times, for reading.

import { h, row, table } from "./dom.js";
import { isObject } from "./exact.js";

/** The characters of a value that a line in a list shows. */
const BRIEF = 120;

/** @param {Value | undefined} value */
function toText(value, indent = 0) {
  if (value === null || value === undefined) return "none";
  if (typeof value === "string") return value === "" ? "empty" : value;
  const line = JSON.stringify(value);
  return indent && line.length > 60 ? JSON.stringify(value, null, indent) : line;
}

/**
 * @param {Value | undefined} value
 * @param {string} text
 */
function styled(value, text) {
  return h("span", { class: (value ?? "") === "" ? "value absent" : "value" }, text);
}

/** @param {Value | undefined} value */
export function whole(value) {
  return styled(value, toText(value, 2));
}

/** @param {Value | undefined} value */
export function brief(value) {
  const text = toText(value);
  return styled(value, text.length > BRIEF ? `${text.slice(0, BRIEF)}…` : text);
}

/**
 * A payload on one line.
 * @param {Value | undefined} data
 */
export function summary(data) {
  if (!isObject(data)) return data ? brief(data) : null;
  const given = Object.entries(data).filter(([, value]) => value !== null);
  const pairs = given.map(([name, value]) => [h("span", { class: "faint" }, `${name} `), brief(value), "  "]);
  return h("span", { class: "summary" }, pairs);
}

/**
 * A doc comment, with what it puts in backticks as code.
 * @param {string} doc
 */
export function prose(doc) {
  return doc.split(/`([^`]+)`/).map((part, index) => (index % 2 ? h("code", {}, part) : part));
}

/** @param {Members} members */
export function facts(members) {
  const pairs = Object.entries(members).map(([name, value]) => [h("dt", {}, name), h("dd", {}, whole(value))]);
  return h("dl", {}, pairs);
}

/**
 * Each field's path with its value before and after. Records and maps are opened where they differ.
 * @param {Members} before
 * @param {Members} after
 * @returns {{path: string, was?: Value, is?: Value, isChanged: boolean}[]}
 */
function compare(before, after, prefix = "") {
  const [earlier, later] = [new Map(Object.entries(before)), new Map(Object.entries(after))];
  return [...new Set([...later.keys(), ...earlier.keys()])].flatMap((name) => {
    const [path, was, is] = [prefix + name, earlier.get(name), later.get(name)];
    const isChanged = JSON.stringify(was) !== JSON.stringify(is);
    return isChanged && isObject(was) && isObject(is) ? compare(was, is, `${path}.`) : [{ path, was, is, isChanged }];
  });
}

/**
 * A state, with what changed marked.
 * @param {{original: Members, state: Members}} step
 */
export function changes({ original, state }) {
  const rows = compare(original, state).map(({ path, was, is, isChanged }) => {
    const line = isChanged ? row(path, h("ins", {}, whole(is)), h("del", {}, whole(was))) : row(path, whole(is), "");
    line.classList.toggle("changed", isChanged);
    return line;
  });
  return table(["Field", "Value", "Before"], h("tbody", { class: "state" }, rows));
}

/**
 * In UTC, as logs have it. The tooltip gives the local time.
 * @param {string} stamp
 */
export function time(stamp) {
  const text = stamp.replace("T", " ").replace(/(\.\d+)?Z$/, "");
  return h("time", { datetime: stamp, title: `UTC. Here: ${new Date(stamp).toLocaleString()}` }, text);
}

/**
 * @param {string} text
 * @param {"good" | "bad" | "doubtful" | "plain"} tone
 */
export function badge(text, tone) {
  return h("span", { class: `badge ${tone}` }, text);
}
