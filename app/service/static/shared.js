// The page that a shared link opens. Its secret follows the #, a part of the address that reaches no server's log.

import { download, get, useLink } from "./api.js";
import { message } from "./fields.js";
import { madeOf, when } from "./job-list.js";
import { KINDS } from "./kinds.js";
import { drawPage } from "./report/blocks.js";
import { button, h, problem, put } from "./report/dom.js";
import { rowsView } from "./rows.js";

function rowsHost() {
  const [memory, absent] = [{}, () => h("p", { class: "hint" }, "Only the answer's views have rows.")];
  return { tools: () => false, rows: (offer) => (offer.views.length ? rowsView("shared", offer, memory) : absent()) };
}

async function sharedPage() {
  const [shared, page] = await Promise.all([get("shared"), get("shared/page")]);
  const [{ noun, formats }, note] = [KINDS[shared.kind], h("div", { class: "wide" })];
  const until = shared.expires_at ? `Shared until ${when(shared.expires_at)}` : "Shared";
  const facts = h("small", {}, `${madeOf(shared)} · ${until}, ${shared.shows_rows ? "with" : "without"} rows`);
  const save = () =>
    download("shared/report.html", "whyview-report.html").catch((error) => put(note, problem(error.message)));
  const title = h("span", { class: "title" }, h("b", {}, shared.name ?? noun), " ", facts);
  return [
    h("div", { class: "toolbar actions" }, title, formats.includes("html") && button("Download report", save), note),
    shared.notice && h("div", { class: "notice warning" }, shared.notice),
    drawPage(page, () => (shared.shows_rows ? rowsHost() : null), [shared.model_name, shared.other_model_name]),
  ];
}

useLink(encodeURIComponent(location.hash.slice(1)));
addEventListener("hashchange", () => location.reload());
const refused = (error) => message("This link does not open", problem(error.message));
put(document.getElementById("main"), await sharedPage().catch(refused));
