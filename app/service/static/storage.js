// The page of all that is stored: databases, models, sources and shared links.

import { downloadDatabase, get } from "./api.js";
import { confirmDeletion } from "./confirm.js";
import { message } from "./fields.js";
import { button, grid, h, problem, put } from "./report/dom.js";
import { linkTable } from "./share.js";

const MOST = 1000;
const GROUPS = { database: "Databases", model: "Models", source: "Uploaded sources" };
const OFFERS = [
  { name: "with_sources", kind: "source", label: "Also delete the uploaded files that it was loaded from" },
  { name: "with_jobs", kind: "job", label: "Also delete the jobs on it, with their results" },
];

function size(bytes) {
  const power = Math.min(4, Math.floor(Math.log10(Math.max(1, bytes)) / 3));
  return power ? `${(bytes / 1000 ** power).toFixed(1)} ${" kMGT"[power]}B` : `${bytes} bytes`;
}

export async function storagePage(page) {
  const [lists, note] = [h("div", { class: "stack" }), h("div")];
  const complain = (error) => put(note, problem(error.message));

  async function remove(item) {
    if (!(await confirmDeletion(`${item.kind}s/${item.id}`, "Delete", OFFERS))) return;
    page.refreshList();
    await Promise.all([refresh(), page.form.subject.load()]).catch(complain);
  }

  function row(item) {
    const action = (label, act) => button(label, act, { "aria-label": `${label} ${item.name}` });
    const save = () => downloadDatabase(item.id, item.name).catch(complain);
    const actions = [
      page.may.write && item.kind === "database" && !item.path && action("Download", save),
      page.may.administer && action("Delete", () => remove(item)),
    ];
    const room = [size(item.bytes), item.path && h("small", {}, " in the data folder")];
    return [item.name, room, item.used_by.join(", ") || "nothing", h("div", { class: "toolbar actions" }, actions)];
  }

  async function refresh() {
    const [{ items, total }, links] = await Promise.all([get(`storage?limit=${MOST}`), linkTable(page)]);
    const group = ([kind, title]) => {
      const rows = items.filter((item) => item.kind === kind).map(row);
      const none = h("p", { class: "hint" }, "None.");
      return [h("h2", {}, title), rows.length ? grid(title, ["Name", "Size", "Used by", ""], rows) : none];
    };
    const cut = total > MOST && h("p", { class: "hint" }, `These are the newest ${MOST} of ${total}.`);
    put(lists, cut, Object.entries(GROUPS).map(group), h("h2", {}, "Shared links"), links.node);
  }

  await refresh();
  const node = message("Storage", note, lists);
  node.classList.add("broad", "storage");
  return node;
}
