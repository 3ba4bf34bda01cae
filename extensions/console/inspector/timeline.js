// One actor's events, newest first, as a list to pick from. It holds a window of them, which moves in both directions.

import { button, failure, fill, h } from "./dom.js";
import { grouped } from "./exact.js";
import { shortName } from "./routes.js";
import { summary, time } from "./values.js";

export const PAGE = 100;
const KEPT = 1000;
/** @type {Record<string, number>} */
const MOVES = { ArrowUp: -1, ArrowDown: 1, PageUp: -10, PageDown: 10, k: -1, j: 1 };

/** @typedef {(query: import("./api.js").Query) => Promise<Page<Step>>} Read */

export class Timeline {
  /** @type {{step: Step, option: HTMLElement}[]} */
  #rows = [];
  /** @type {HTMLElement | undefined} */
  #picked;
  /** @type {string | null} The cursor that the next older page ends with. */
  #olderEnd = null;
  /** Loads run one after another, and so do the keys pressed meanwhile. */
  #queue = Promise.resolve();
  #list = h("ol", { role: "listbox", tabindex: "0", "aria-label": "Events, newest first" });
  #older = button("Load older", () => this.#enqueue(() => this.#loadOlder()));
  #notice = h("div", { role: "status" });

  /**
   * @param {string} kind
   * @param {Read} read
   * @param {(step: Step) => void} onPick
   */
  constructor(kind, read, onPick) {
    this.kind = kind;
    this.read = read;
    this.onPick = onPick;
    this.#list.addEventListener("keydown", (event) => this.#press(event));
    const newer = button("Load newer", () => this.#enqueue(() => this.#loadNewer()));
    const ends = [button("Newest", () => this.#jump("Home")), button("Oldest", () => this.#jump("End"))];
    const tools = h("div", { class: "actions" }, ends, newer, this.#older);
    this.element = h("div", { class: "timeline" }, tools, this.#notice, this.#list);
  }

  /**
   * Shows the events up to a point, or up to now, and picks the last. False when there is none.
   * @param {string | null} until
   */
  async open(until) {
    const page = await this.read({ newestFirst: "true", until });
    if (!page.items.length) return false;
    this.#replace(page.items, page.next);
    this.#pick(0);
    if (until) await this.#loadNewer();
    this.#reveal();
    return true;
  }

  /** @param {string} point */
  goTo(point) {
    this.#enqueue(async () => {
      if (!(await this.open(point))) throw new Error("No event is as old as that.");
    });
  }

  focus() {
    this.#list.focus({ preventScroll: true });
    this.#reveal();
  }

  #reveal() {
    const [picked, list] = [this.#picked, this.#list];
    if (picked) list.scrollTop = picked.offsetTop - (list.clientHeight - picked.offsetHeight) / 2;
  }

  /** @param {() => Promise<unknown>} work */
  #enqueue(work) {
    this.#queue = this.#queue.then(async () => {
      fill(this.#notice);
      this.#list.setAttribute("aria-busy", "true");
      await work().catch((error) => fill(this.#notice, failure(error)));
      this.#list.removeAttribute("aria-busy");
    });
  }

  /** @param {KeyboardEvent} event */
  #press(event) {
    const by = MOVES[event.key];
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (event.key === "Home" || event.key === "End") this.#jump(event.key);
    else if (!by) return;
    else if (!(event.repeat && this.#list.hasAttribute("aria-busy"))) this.#enqueue(() => this.#move(by));
    event.preventDefault();
  }

  /** @param {"Home" | "End"} end */
  #jump(end) {
    this.#enqueue(async () => {
      if (end === "Home") return this.open(null);
      this.#replace((await this.read({})).items.reverse(), null);
      return this.#pick(this.#rows.length - 1);
    });
  }

  /** @param {number} by */
  async #move(by) {
    const target = () => this.#rows.findIndex(({ option }) => option === this.#picked) + by;
    if (target() < 0) await this.#loadNewer();
    if (target() >= this.#rows.length) await this.#loadOlder();
    this.#pick(Math.max(0, Math.min(target(), this.#rows.length - 1)));
  }

  async #loadOlder() {
    if (!this.#olderEnd) return;
    const page = await this.read({ newestFirst: "true", until: this.#olderEnd });
    const rows = page.items.map((step) => this.#row(step));
    this.#rows.push(...rows);
    this.#list.append(...rows.map(({ option }) => option));
    for (const { option } of this.#rows.splice(0, this.#rows.length - KEPT)) option.remove();
    this.#setOlder(page.next);
    rows[0]?.option.scrollIntoView({ block: "nearest" });
  }

  async #loadNewer() {
    const page = await this.read({ since: this.#rows[0]?.step.event._cursor });
    const rows = page.items.reverse().map((step) => this.#row(step));
    this.#rows.unshift(...rows);
    this.#list.prepend(...rows.map(({ option }) => option));
    const dropped = this.#rows.splice(KEPT);
    for (const { option } of dropped) option.remove();
    if (dropped[0]) this.#setOlder(`?until=${encodeURIComponent(dropped[0].step.event._cursor)}`);
    rows.at(-1)?.option.scrollIntoView({ block: "nearest" });
  }

  /**
   * @param {Step[]} steps
   * @param {string | null} next
   */
  #replace(steps, next) {
    this.#rows = steps.map((step) => this.#row(step));
    this.#list.replaceChildren(...this.#rows.map(({ option }) => option));
    this.#setOlder(next);
  }

  /** @param {string | null} next */
  #setOlder(next) {
    this.#olderEnd = new URLSearchParams(next ?? "").get("until");
    this.#older.disabled = !this.#olderEnd;
  }

  /** @param {Step} step */
  #row(step) {
    const { event, meta } = step;
    const click = () => this.#pick(this.#rows.findIndex((row) => row.step === step));
    const option = h(
      "li",
      { role: "option", id: `event-${event.id}`, "aria-selected": "false", click },
      h("span", { class: "faint number" }, grouped(meta._eventsApplied)),
      h("strong", {}, shortName(event.type, this.kind)),
      time(event._createdOn),
      summary(event.data),
    );
    return { step, option };
  }

  /** @param {number} index */
  #pick(index) {
    const row = this.#rows[index];
    if (!row) return;
    this.#picked?.setAttribute("aria-selected", "false");
    this.#picked = row.option;
    row.option.setAttribute("aria-selected", "true");
    this.#list.setAttribute("aria-activedescendant", row.option.id);
    row.option.scrollIntoView({ block: "nearest" });
    this.onPick(row.step);
  }
}
