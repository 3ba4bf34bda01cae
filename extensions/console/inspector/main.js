// Draws the page that the address names, and asks for the token when the server does.

import { actorPage } from "./actor.js";
import { get, hasToken, keepToken } from "./api.js";
import { commandPage } from "./command.js";
import { button, card, empty, failure, fill, form, h, heading, loading } from "./dom.js";
import { isSupported } from "./exact.js";
import { feedPage } from "./feed.js";
import { labelled } from "./inputs.js";
import { kindPage, overviewPage } from "./kind.js";
import { projectionsPage } from "./projections.js";
import { currentRoute, kindLink } from "./routes.js";

const nav = /** @type {HTMLElement} */ (document.querySelector("nav"));
const main = /** @type {HTMLElement} */ (document.querySelector("main"));

/** @type {Model | undefined} */
let model;
let leaving = new AbortController();

/**
 * `null` when there is no such page.
 * @param {Visit} visit
 * @param {string} section
 * @param {string} name
 * @returns {Child | Promise<Child>}
 */
function page(visit, section, name) {
  const [kind, id] = [visit.model.actors.find((kind) => kind.name === name), visit.query.get("id")];
  if (section === "") return overviewPage(visit);
  if (section === "feed") return feedPage(visit);
  if (section === "projections") return projectionsPage(visit);
  if (section === "commands") return commandPage(visit, name);
  if (section === "actors" && kind) return id ? actorPage(visit, kind, id) : kindPage(visit, kind);
  return null;
}

/**
 * @param {Model} model
 * @param {string} here
 */
function drawNavigation({ title, actors, readOnly }, here) {
  /** @type {(href: string, label: string) => Child} */
  const link = (href, label) => h("a", { href, "aria-current": href === here && "page" }, label);
  fill(
    nav,
    h("div", { class: "skip" }, button("Skip to the page", focusHeading)),
    h("a", { class: "brand", href: "#/" }, h("img", { src: "icon.svg", alt: "" }), title),
    readOnly && h("span", { class: "group" }, "Read-only"),
    h("span", { class: "group" }, "Actors"),
    actors.map(({ name }) => link(kindLink(name), name)),
    h("span", { class: "group" }, "Log"),
    link("#/feed", "Live feed"),
    link("#/projections", "Projections"),
  );
}

function focusHeading() {
  main.querySelector("h1")?.focus({ preventScroll: true });
}

async function draw() {
  leaving.abort();
  leaving = new AbortController();
  const { signal } = leaving;
  fill(main, loading());
  /** @type {Child} */
  let content;
  try {
    if (!isSupported) throw new Error("This browser would round large numbers. The inspector needs a newer one.");
    model ??= /** @type {Model} */ (await get("inspector/model.json", {}, signal));
    const { section, name, query } = currentRoute();
    drawNavigation(model, name ? kindLink(name.split(".")[0] ?? "") : `#/${section}`);
    content = await page({ model, query, signal }, section, name);
    content ??= [heading("No such page"), empty(h("a", { href: "#/" }, "Go to the actor types"))];
  } catch (error) {
    content = [heading("This page did not load"), failure(error, draw)];
  }
  if (signal.aborted) return;
  fill(main, content);
  document.title = `${main.querySelector("h1")?.textContent} · ${model?.title ?? "Inspector"}`;
  scrollTo(0, 0);
  focusHeading();
  dispatchEvent(new Event("shown"));
}

function askForToken() {
  leaving.abort();
  const token = h("input", { type: "password", required: true, pattern: "\\s*[!-~]+\\s*" });
  const submit = () => {
    keepToken(token.value.trim());
    draw();
  };
  const field = labelled("Token", "", "It is kept until this tab is closed.", token);
  const entry = form({ class: "fields" }, submit, field, h("button", { class: "primary" }, "Continue"));
  const refusal = hasToken() && failure("The server refused that token.");
  fill(main, heading("Inspector"), h("div", { class: "columns" }, card("This server needs a token", refusal, entry)));
  token.focus();
}

addEventListener("hashchange", draw);
addEventListener("unauthorized", askForToken);
draw();
