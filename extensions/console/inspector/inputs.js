// An input for each of the model's types. What is typed reaches the JSON digit for digit.

import { button, h } from "./dom.js";
import { parse } from "./exact.js";
import { prose } from "./values.js";

/**
 * `read` gives `undefined` for an input that may be left blank, and is.
 * @typedef {{element: HTMLElement, read: () => Value | undefined}} Input
 */

const NUMBER = "-?(0|[1-9][0-9]*)";

/** @type {Record<string, Record<string, string>>} */
const ATTRIBUTES = {
  int: { pattern: NUMBER, title: "A whole number, such as -12" },
  float: { pattern: `${NUMBER}(\\.[0-9]+)?([eE][+\\-]?[0-9]+)?`, title: "A number, such as 1.5" },
  decimal: { pattern: "-?[0-9]+(\\.[0-9]+)?", title: "A decimal, such as 12.50" },
  timestamp: { placeholder: "2026-12-31T23:59:00Z" },
  date: { type: "date" },
  duration: { placeholder: "PT1H30M" },
  uuid: { pattern: "[0-9a-fA-F\\-]{36}", title: "A UUID, with its hyphens" },
  json: { placeholder: "JSON" },
};

/**
 * The control for a type that has no parts.
 * @param {Shape} shape
 * @param {{name?: string, required?: boolean, "aria-label"?: string}} attributes
 * @param {string} blank What no choice is called.
 */
export function control(shape, attributes, blank = "") {
  const choices = shape.kind === "enum" ? shape.variants : shape.kind === "bool" && ["false", "true"];
  if (choices) {
    const options = choices.map((choice) => h("option", {}, choice));
    return h("select", attributes, !attributes.required && h("option", { value: "" }, blank), options);
  }
  // The empty string is a string.
  const required = attributes.required && shape.kind !== "string";
  return h("input", { spellcheck: "false", ...ATTRIBUTES[shape.kind], ...attributes, required });
}

/**
 * @param {Shape} shape
 * @param {string} text
 * @returns {Value}
 */
export function toValue(shape, text) {
  try {
    return ["int", "float", "bool", "json"].includes(shape.kind) ? parse(text) : text;
  } catch {
    throw new Error(`“${text}” is not ${shape.kind === "json" ? "JSON" : `a valid ${shape.label}`}.`);
  }
}

/**
 * @param {Field[]} fields
 * @param {string} prefix
 * @returns {{element: HTMLElement, read: () => Members}}
 */
export function recordInput(fields, prefix = "") {
  const inputs = fields.map((field) => ({ field, ...input(field.type, prefix + field.name, field.required) }));
  const rows = inputs.map(({ field, element }) => {
    const note = field.required || field.type.kind === "optional" ? "" : ", has a default";
    return labelled(field.name, field.type.label + note, field.doc, element);
  });
  const given = () =>
    inputs.flatMap(({ field, read }) => {
      const value = read();
      return value === undefined ? [] : [[field.name, value]];
    });
  return { element: h("div", { class: "fields" }, rows), read: () => Object.fromEntries(given()) };
}

/**
 * @param {string} name
 * @param {string} type
 * @param {string} doc
 * @param {HTMLElement} element
 */
export function labelled(name, type, doc, element) {
  const words = [name, " ", h("span", { class: "faint type" }, type)];
  const help = doc && h("small", { class: "faint" }, prose(doc));
  return element.matches("input, select")
    ? h("label", {}, h("span", {}, words), element, help)
    : h("fieldset", {}, h("legend", {}, words), help, element);
}

/**
 * @param {Shape} shape
 * @param {string} name
 * @param {boolean} required
 * @returns {Input}
 */
function input(shape, name, required) {
  switch (shape.kind) {
    case "optional":
      return input(shape.item, name, false);
    case "record":
      return required ? recordInput(shape.fields, `${name}.`) : omissible(input(shape, name, true), name);
    case "list":
    case "map":
      return required ? collection(shape.item, name, shape.kind === "map") : omissible(input(shape, name, true), name);
    default: {
      const element = control(shape, { name, required, "aria-label": name });
      return { element, read: () => (element.value || required ? toValue(shape, element.value) : undefined) };
    }
  }
}

/**
 * @param {Input} inner
 * @param {string} name
 * @returns {Input}
 */
function omissible(inner, name) {
  const group = h("fieldset", { class: "bare", hidden: true, disabled: true }, inner.element);
  /** @type {() => void} */
  const change = () => Object.assign(group, { hidden: !box.checked, disabled: !box.checked });
  const box = h("input", { type: "checkbox", change });
  const element = h("div", { class: "fields" }, h("label", { class: "inline" }, box, `Give ${name}`), group);
  return { element, read: () => (box.checked ? inner.read() : undefined) };
}

/**
 * @param {Shape} item
 * @param {string} name
 * @param {boolean} hasKeys
 * @returns {Input}
 */
function collection(item, name, hasKeys) {
  /** @type {Set<{key: HTMLInputElement, value: Input}>} */
  const entries = new Set();
  const add = button(`Add to ${name}`, () => {
    const key = h("input", { name: `${name}.key`, placeholder: "key", "aria-label": `A key of ${name}` });
    const entry = { key, value: input(item, name, true) };
    const remove = button("Remove", () => {
      entries.delete(entry);
      line.remove();
      add.focus();
    });
    const line = h("div", { class: "entry" }, hasKeys && key, entry.value.element, remove);
    entries.add(entry);
    add.before(line);
    line.querySelector("input")?.focus();
  });
  const read = () => {
    const pairs = [...entries].map(({ key, value }) => ({ key: key.value, value: value.read() ?? null }));
    if (!hasKeys) return pairs.map(({ value }) => value);
    const map = new Map(pairs.map(({ key, value }) => [key, value]));
    if (map.size < pairs.length) throw new Error(`A key of ${name} is given twice.`);
    return Object.fromEntries(map);
  };
  return { element: h("div", { class: "fields" }, add), read };
}
