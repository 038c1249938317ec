// The schema as cards in columns by their distance from the entity's table, with a line for each join.

import { button, h, put, svg } from "./dom.js";

const SPOKEN = { on: " (kept)", given: " (shown)", off: " (not shown)" };

const isKept = (column) => column.role === "data" && column.read && column.shown;

/** `tables`, marked with what some views show of them. */
function marked(tables, shows) {
  const [columns, joins, filters] = [new Set(shows.columns), new Set(shows.joins), new Map(shows.filters)];
  return tables.map((table) => ({
    ...table,
    shown: shows.tables.includes(table.name),
    where: filters.get(table.name) ?? null,
    columns: table.columns.map((column) => ({ ...column, shown: columns.has(`${table.name}.${column.name}`) })),
    joins: table.joins.map((join) => ({ ...join, kept: joins.has(join.name) })),
  }));
}

/**
 * Returns the drawing and `draw(offered, shows, excluded)`. `offered` is what the views showed before anything was
 * unticked, and `shows` what to light. Without `onToggle(name, wanted)`, there are no checkboxes.
 */
export function schemaView({ tables, choosesJoins, leading }, answer, onToggle) {
  const lines = svg("svg", { class: "lines", "aria-hidden": "true" });
  const levels = h("div", { class: "levels" });
  const canvas = h("div", { class: "canvas" }, lines, levels);
  const hops = new Map(tables.map((table) => [table.name, table.hops]));
  const matters = (table) => table.columns.some(isKept) || (table.shown && table.drives);
  const weight = (table) => table.columns.filter(isKept).length + matters(table) + (table.shown ? 0.5 : 0);
  const order = [...marked(tables, answer).entries()].sort(([, a], [, b]) => weight(b) - weight(a));
  const opened = new Set();
  let cards = new Map();
  let links = [];

  function draw(offered, shows, excluded) {
    const [before, shown] = [marked(tables, offered), marked(tables, shows)];
    const context = { excluded, redraw: () => draw(offered, shows, excluded) };
    cards = new Map(order.map(([at, { name }]) => [name, card(before[at], shown[at], context)]));
    // Where the language keeps every join, only those that lead to something kept are worth the eye.
    const lit = new Set(shown.filter(matters).map((table) => table.name));
    links = shown.flatMap((table) => table.joins.map((join) => ({ ...join, child: table.name })));
    const ends = (link) => [link.child, link.parent].sort((a, b) => hops.get(a) - hops.get(b));
    for (const link of leading ? links : []) link.leads = leading.includes(link.name);
    for (const name of leading ? [] : lit) {
      for (const link of links.filter((one) => one.kept && ends(one)[1] === name)) {
        link.leads = hops.get(ends(link)[0]) < hops.get(name);
        if (link.leads) lit.add(ends(link)[0]);
      }
    }
    const columns = [];
    for (const [name, node] of cards) (columns[hops.get(name)] ??= []).push(node);
    put(
      levels,
      columns.map((nodes) => h("div", { class: "level" }, nodes)),
    );
    connect();
  }

  function card(before, table, { excluded, redraw }) {
    const open = opened.has(table.name);
    const item = (name, label, note, offered, state) => {
      const onchange = (event) => onToggle(name, event.target.checked);
      const box = { type: "checkbox", checked: !excluded.has(name), "aria-label": name, "data-key": name, onchange };
      const tickable = offered && onToggle;
      const mark = tickable ? h("input", box) : h("span", { class: "dot" });
      const spoken = !tickable && h("span", { class: "unseen" }, SPOKEN[state]);
      const text = [h("span", { class: "name" }, label), note && h("small", { title: note }, note), spoken];
      return h("li", { class: excluded.has(name) ? "off" : state }, h(tickable ? "label" : "div", {}, mark, text));
    };
    const columns = table.columns.map((column, at) => {
      const offered = isKept(before.columns[at]);
      const note = column.role !== "data" ? column.role : !column.read && "not read";
      const state = isKept(column) ? "on" : column.shown ? "given" : "off";
      return (open || offered) && item(`${table.name}.${column.name}`, column.name, note, offered, state);
    });
    const joins = table.joins.map((join, at) => {
      const offered = before.joins[at].kept;
      const wanted = open || excluded.has(join.name) || (offered && choosesJoins);
      const columnNames = join.name.slice(table.name.length + 1);
      return wanted && item(join.name, `→ ${join.parent}`, columnNames, offered, join.kept ? "on" : "off");
    });
    const toggle = () => {
      if (!opened.delete(table.name)) opened.add(table.name);
      redraw();
    };
    const kept = table.columns.filter(isKept).length;
    const read = table.columns.filter((column) => column.read).length;
    const title = [
      h("span", { class: "name", title: table.name }, table.name),
      table.hops === 0 &&
        h("span", { class: "tag", title: "The model predicts for the rows of this table" }, "entity"),
      table.isItem &&
        h("span", { class: "tag", title: "The model recommends the rows of this table" }, "item"),
      h("small", { title: `${kept} of the ${read} columns that the model reads are kept` }, `${kept}/${read}`),
    ];
    const lit = matters(table) || (choosesJoins && table.shown);
    return h(
      "div",
      { class: `table ${lit ? "lit" : ""} ${table.shown ? "" : "hidden"}` },
      button(title, toggle, { "aria-expanded": String(open), "data-key": `table ${table.name}` }),
      h("ul", {}, columns, joins),
      table.where !== null && h("code", { class: "where", title: table.where }, `WHERE ${table.where}`),
    );
  }

  function connect() {
    const origin = canvas.getBoundingClientRect();
    const box = (name) => {
      const { left, right, top } = cards.get(name).getBoundingClientRect();
      return { left: left - origin.left, right: right - origin.left, y: top - origin.top + 16 };
    };
    const style = (link) => (!link.kept ? "cut" : choosesJoins || link.leads ? "lit" : "kept");
    const drawn = links.filter((link) => cards.has(link.parent));
    drawn.sort((a, b) => (style(a) === "lit") - (style(b) === "lit"));
    put(
      lines,
      drawn.map((link) => svg("path", { class: style(link), d: curve(box(link.child), box(link.parent)) })),
    );
  }

  new ResizeObserver(connect).observe(levels);
  return { node: h("div", { class: "schema scroll" }, canvas), draw };
}

function curve(one, other) {
  const [a, b] = one.left <= other.left ? [one, other] : [other, one];
  if (a.right < b.left) {
    const middle = (a.right + b.left) / 2;
    return `M${a.right},${a.y} C${middle},${a.y} ${middle},${b.y} ${b.left},${b.y}`;
  }
  // One above the other, or a table that refers to itself: a loop on the left.
  const bend = a.left - Math.min(30, 16 + Math.abs(a.y - b.y) / 20);
  const apart = a.y === b.y ? 7 : 0;
  return `M${a.left},${a.y - apart} C${bend},${a.y - apart} ${bend},${b.y + apart} ${b.left},${b.y + apart}`;
}
