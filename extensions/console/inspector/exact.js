// JSON whose numbers keep their digits. A JavaScript number would round an integer past 2^53.

export const isSupported = typeof JSON.rawJSON === "function";

/**
 * @param {string} text
 * @returns {any}
 */
export function parse(text) {
  /** @type {(key: string, value: unknown, context?: {source: string}) => unknown} */
  const keepDigits = (_key, value, context) =>
    typeof value === "number" && context ? JSON.rawJSON(context.source) : value;
  return JSON.parse(text, keepDigits);
}

/**
 * A count, with its digits grouped.
 * @param {Exact} count
 */
export function grouped(count) {
  return BigInt(count.rawJSON).toLocaleString("en");
}

/**
 * @param {Exact} count
 * @param {string} noun
 */
export function counted(count, noun) {
  return `${grouped(count)} ${noun}${count.rawJSON === "1" ? "" : "s"}`;
}

/**
 * @param {Value | undefined} value
 * @returns {value is Members}
 */
export function isObject(value) {
  return typeof value === "object" && value !== null && !Array.isArray(value) && !JSON.isRawJSON(value);
}
