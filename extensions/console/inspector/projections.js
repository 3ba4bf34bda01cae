// How far behind the log each projection, reaction and view is.

import { get } from "./api.js";
import { empty, failure, fill, h, heading, row, table } from "./dom.js";
import { counted } from "./exact.js";
import { badge } from "./values.js";

const REFRESH = 1000;

/** @param {Visit} visit */
export async function projectionsPage({ signal }) {
  const content = h("section", { class: "card" });
  let shown = "";
  const refresh = async () => {
    /** @type {{items: Projection[]}} */
    const { items } = await get("projections", {}, signal);
    // Redrawing would undo a selection of text.
    if (shown === JSON.stringify(items)) return;
    shown = JSON.stringify(items);
    const list = table(["Name", "Role", "Lag", "Runs on", "Status"], h("tbody", { class: "lags" }, items.map(line)));
    fill(content, items.length ? list : empty("This application has no projections, reactions or views."));
  };
  const poll = async () => {
    if (signal.aborted) return;
    await refresh().catch((error) => {
      shown = "";
      fill(content, failure(error));
    });
    setTimeout(poll, REFRESH);
  };
  await refresh();
  setTimeout(poll, REFRESH);
  return [heading("Projections", "Lag counts the events of the log that one has yet to read."), content];
}

/** @param {Projection} projection */
function line(projection) {
  const { name, role, lag, node } = projection;
  return row(h("strong", {}, name), role, counted(lag, "event"), node ?? "", standing(projection));
}

/** @param {Projection} projection */
function standing({ lag, node, failure }) {
  if (failure) {
    const words = `It fails ${failure.message} (${counted(failure.attempts, "attempt")})`;
    return [badge("failing", "bad"), h("p", { class: "value" }, words)];
  }
  if (!node) return badge("not running", "doubtful");
  return lag.rawJSON === "0" ? badge("up to date", "good") : badge("catching up", "doubtful");
}
