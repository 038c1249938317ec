// The options of each kind of job, as controls that give a request and can be set from one.

import { field } from "./fields.js";
import { h, options } from "./report/dom.js";

const SEARCHES = ["explain", "diff", "compare"];
const MEASURED = [...SEARCHES, "audit"];
const whole = (min, placeholder) => ({ type: "number", min, step: 1, placeholder });
const amount = (placeholder) => ({ type: "number", min: 0, step: "any", placeholder });
const list = (placeholder = "table.column, …") => ({ placeholder, list: true });
/** The first choice is the default, which a request leaves out. */
const oneOf = (...choices) => ({ choices: choices.map((one) => (Array.isArray(one) ? one : [one, one])) });

const LANGUAGES = oneOf(
  ["projection", "Columns"],
  ["join", "Joins"],
  ["selection", "Rows"],
  ["projection-selection", "Columns and rows"],
  ["join-projection", "Joins and columns"],
  ["join-projection-selection", "Joins, columns and rows"],
);
const METHODS = oneOf("mask", "paper", "pfi", "local-impact", "greedy", "greedy-expansion", "random");
const STRATEGIES = oneOf(["last", "The latest"], ["uniform", "A random sample"]);
const AGGREGATIONS = oneOf("sum", "mean", "max", "min");

// The field of the request, its label, the kinds that have it, its input, and a hint.
const MAIN = [
  ["language", "The views choose", SEARCHES, LANGUAGES],
  ["forbid", "Forbidden columns", ["audit"], list(), "The audit fails if the model relies on one."],
  ["max_terms", "Most aggregates", ["distill"], whole(1, "8")],
  ["methods", "Methods", ["compare"], list("all that suit")],
  ["aggr", "Aggregation", ["import"], AGGREGATIONS, "As in training. The checkpoint does not say."],
  ["neighbors", "Neighbours at each hop", ["import"], list("such as 64, 32"), "As in your loader."],
  ["temporal_strategy", "Which neighbours", ["import"], STRATEGIES],
];
const MORE = [
  [
    "entity",
    "One entity",
    ["explain", "diff", "compare", "distill"],
    { placeholder: "its key" },
    "Explains a single prediction.",
  ],
  [
    "item",
    "One item",
    ["explain", "diff", "compare"],
    { placeholder: "its key" },
    "With an entity, explains that item's score.",
  ],
  ["at", "At time", [...SEARCHES, "distill"], { placeholder: "its latest" }],
  ["where", "Only cases where", MEASURED, { placeholder: "age > 40" }, "SQL over the entity's and the task's columns."],
  ["max_size", "Largest size", SEARCHES, whole(0, "any"), "How many columns, joins and filters the views may keep."],
  ["max_deviation", "Largest deviation", SEARCHES, amount("any")],
  ["penalty", "Penalty", SEARCHES, amount("automatic"), "What one more column must save. Lower keeps more."],
  ["tolerance", "Tolerance", ["audit"], amount("automatic"), "How far a forbidden column may move predictions."],
  ["on", "Filter rows on", SEARCHES, list(), "For views that choose rows."],
  ["keep", "Always keep", SEARCHES, list()],
  ["exclude", "Never keep", MEASURED, list()],
  ["details", "Drivers", ["explain", "diff"], oneOf(["true", "Measure them"], ["false", "Skip them"])],
  ["method", "Search method", ["explain", "diff"], METHODS],
  ["instances", "Instances", MEASURED, { placeholder: "100", pattern: "\\d+|all", title: "A number, or all" }],
  ["samples", "Scrambled databases", MEASURED, whole(1, "5")],
  ["split", "Split", MEASURED, oneOf("val", "train", "test", "all")],
  ["permutation", "Permutation", MEASURED, oneOf("joint", "independent")],
  ["replacement", "Replacement", MEASURED, oneOf("frequency", "uniform")],
  ["engine", "Engine", MEASURED, oneOf("fast", "plain")],
  ["epochs", "Most epochs", ["train"], whole(1, "automatic")],
  ["channels", "Channels", ["train"], whole(2, "32")],
  ["neighbors", "Neighbours at each hop", ["train"], list("automatic"), "One layer for each hop."],
  ["aggr", "Aggregation", ["train"], AGGREGATIONS],
  ["temporal_strategy", "Which neighbours", ["train"], STRATEGIES],
  ["scorer", "Kind of recommender", ["train"], oneOf(["auto", "The better of both"], "two-tower", "id-gnn")],
  ["batch_size", "Batch size", ["train"], whole(1, "128")],
  ["learning_rate", "Learning rate", ["train"], amount("0.01")],
  ["subgraph_type", "Subgraph type", ["import"], oneOf("directional", "bidirectional")],
  ["time_unit", "Unit of times in pandas", ["import"], oneOf("ns", "us", "ms", "s")],
  ["missing_text", "What the embedder got for NULL", ["import"], oneOf("nan", ["", "the empty text"])],
  ["embedder", "Text embedder", ["train", "import"], {}, "A sentence-transformers model that the server allows."],
  ["seed", "Seed", [...MEASURED, "distill", "train"], { placeholder: "0", pattern: "\\d+", inputmode: "numeric" }],
];

function control([name, label, kinds, { list: isList, choices, ...attributes }, hint]) {
  const input = choices
    ? h("select", {}, options(choices))
    : h("input", { spellcheck: "false", autocapitalize: "off", ...attributes });
  const blank = choices?.[0][0] ?? "";
  const isNumber = (text) => input.type === "number" || (input.pattern && /^\d{1,15}$/.test(text));
  let given;

  function read() {
    const text = input.value.trim();
    if (input.disabled || text === blank) return undefined;
    // A name with a comma in it would not survive being split again.
    if (isList) return text === given?.join(", ") ? given : text.split(/\s*,\s*/).filter(Boolean);
    return isNumber(text) ? Number(text) : text;
  }

  function write(value) {
    given = isList && value != null ? [value].flat() : undefined;
    input.value = given?.join(", ") ?? value ?? blank;
  }

  return { name, kinds, input, read, write, node: field(label, input, hint) };
}

/** Controls for the options of `kinds`. `show(kind, ...unsuited)` leaves only those of one kind. */
export function optionControls(kinds) {
  const made = (rows) => rows.filter((row) => row[2].some((kind) => kinds.includes(kind))).map(control);
  const [main, more] = [made(MAIN), made(MORE)];
  const all = [...main, ...more];
  const summary = h("summary");
  const nodes = (controls) => controls.map((one) => one.node);
  const details = h("details", { oninput: count }, summary, h("div", { class: "stack" }, nodes(more)));
  // A browser cannot point at a wrong value in a closed section.
  details.addEventListener("invalid", () => (details.open = true), true);

  function count() {
    const set = more.filter((one) => one.read() !== undefined).length;
    summary.textContent = `More options${set ? ` (${set} set)` : ""}`;
  }

  function show(kind, ...unsuited) {
    for (const one of all)
      one.node.hidden = one.input.disabled = !one.kinds.includes(kind) || unsuited.includes(one.name);
    count();
  }

  function write(request) {
    for (const one of all) one.write(request[one.name]);
    count();
  }

  const read = () =>
    Object.fromEntries(all.map((one) => [one.name, one.read()]).filter(([, value]) => value !== undefined));
  show(kinds[0]);
  return { nodes: [nodes(main), details], show, read, write };
}
