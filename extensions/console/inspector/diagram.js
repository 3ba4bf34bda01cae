// A state diagram. The states stand in a row; a step to the next is straight, and other arrows go over or under.

import { h, svg } from "./dom.js";
import { shortName } from "./routes.js";

/** The width of a character in the diagram's monospaced font. */
const CHARACTER = 7.3;
const HALF_HEIGHT = 16;
const LEVEL = 28;
const MARGIN = 12;

/** @typedef {{from: number, to: number, label: string}} Edge `from` is -1 for any state. */

/** @param {Kind} kind */
function edgesOf(kind) {
  /** @type {Map<string, Edge>} */
  const edges = new Map();
  for (const transition of kind.transitions) {
    const [from, to] = [kind.states.indexOf(transition.from ?? ""), kind.states.indexOf(transition.to)];
    const label = [edges.get(`${from} ${to}`)?.label, shortName(transition.event, kind.name)]
      .filter(Boolean)
      .join(", ");
    edges.set(`${from} ${to}`, { from, to, label });
  }
  const span = (/** @type {Edge} */ { from, to }) => (from < 0 ? 0 : Math.abs(to - from));
  return [...edges.values()].sort((a, b) => span(a) - span(b));
}

/** @type {(x: number, y: number, words: string, style: string) => Element} */
const text = (x, y, words, style) => svg("text", { x: `${x}`, y: `${y}`, class: style }, words);

/** @type {(d: string) => Element} */
const arrow = (d) => svg("path", { d, class: "edge", "marker-end": "url(#tip)" });

/** @param {Kind} kind */
export function diagram(kind) {
  const edges = edgesOf(kind);
  const isStraight = (/** @type {Edge} */ { from, to }) => from >= 0 && to === from + 1;
  const parts = [svg("circle", { cx: "0", cy: "0", r: "4", class: "start" }), arrow("M0 0H28")];
  const extent = { left: -4, right: 0, top: -HALF_HEIGHT, bottom: HALF_HEIGHT };

  let x = 28;
  const middles = kind.states.map((state, index) => {
    const [left, width] = [x, Math.max(state.length * CHARACTER + 28, 84)];
    const step = edges.find((edge) => edge.from === index && isStraight(edge));
    const gap = Math.max((step?.label.length ?? 0) * CHARACTER + 32, 72);
    const box = { x: `${left}`, y: `${-HALF_HEIGHT}`, width: `${width}`, height: `${2 * HALF_HEIGHT}`, rx: "8" };
    parts.push(svg("rect", box), text(left + width / 2, 4, state, "name"));
    if (step) parts.push(arrow(`M${left + width} 0h${gap}`), text(left + width + gap / 2, -7, step.label, "label"));
    [extent.right, x] = [left + width, left + width + gap];
    return left + width / 2;
  });

  /** @type {{left: number, right: number, y: number}[]} */
  const taken = [];
  for (const { from, to, label } of edges.filter((edge) => !isStraight(edge))) {
    const side = from < to ? -1 : 1;
    const end = (middles[to] ?? 0) + (from < 0 ? 0 : side * 22);
    const start = from < 0 ? end : (middles[from] ?? 0) - side * 22;
    const words = from < 0 ? `any: ${label}` : label;
    const middle = (start + end) / 2;
    const reach = Math.max(Math.abs(end - start), words.length * CHARACTER) / 2 + 4;
    const lane = { left: middle - reach, right: middle + reach, y: side * (HALF_HEIGHT + LEVEL) };
    while (taken.some(({ left, right, y }) => y === lane.y && left < lane.right && lane.left < right)) {
      lane.y += side * LEVEL;
    }
    taken.push(lane);
    const edge = side * HALF_HEIGHT;
    parts.unshift(arrow(from < 0 ? `M${end} ${lane.y}V${edge}` : `M${start} ${edge}V${lane.y}H${end}V${edge}`));
    parts.push(text(middle, lane.y + (side < 0 ? -6 : 14), words, "label"));
    [extent.left, extent.right] = [Math.min(extent.left, lane.left), Math.max(extent.right, lane.right)];
    [extent.top, extent.bottom] = [Math.min(extent.top, lane.y - 14), Math.max(extent.bottom, lane.y + 14)];
  }

  const [width, height] = [extent.right - extent.left + 2 * MARGIN, extent.bottom - extent.top + 2 * MARGIN];
  const told = edges.map(({ from, to, label }) => `${label}: from ${kind.states[from] ?? "any"} to ${kind.states[to]}`);
  const tip = { id: "tip", refX: "7", refY: "3", markerWidth: "7", markerHeight: "6", orient: "auto" };
  const picture = {
    class: "diagram",
    role: "img",
    "aria-label": `It starts as ${kind.states[0]}. ${told.join(". ")}`,
    width: `${width}`,
    height: `${height}`,
    viewBox: `${extent.left - MARGIN} ${extent.top - MARGIN} ${width} ${height}`,
  };
  return h(
    "div",
    { class: "scroll" },
    svg("svg", picture, svg("marker", tip, svg("path", { d: "M0 0L7 3L0 6z" })), parts),
  );
}
