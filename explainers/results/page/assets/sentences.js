// A result in one sentence, with none of the method's words.

import { bold, h } from "./dom.js";
import { counted, listed, moment, percent, someOf, wholePercent } from "./format.js";
import { isList, isPair, movement, predicted, unitsOf } from "./units.js";

const MOST_NAMED = 3;
const LONGEST_NAMES = 90;
const MOST_WARNINGS = 2;

/** A timing's label ends in its time column, which a chart can do without. */
export const shortLabel = ({ kind, label, table, column }) =>
  kind === "timing" ? label.replace(` (${table}.${column})`, "") : label;

/** A driver's label as part of a sentence. */
export const phrase = (driver) => [
  driver.kind !== "column" && /^(timing|number) of /.test(driver.label) && "the ",
  bold(shortLabel(driver).replace(/^(which .*) its (.* rows refer to) \(.*\)$/, "$1 the $2")),
];

/** Item identity is listed even where it carries nothing, and then has no place in a sentence. */
export const reliedOn = ({ drivers = [] }) => drivers.filter((driver) => driver.share >= 0.01);

/** The first driver, and those after it that leave the sentence short enough to take in at once. */
function named(drivers) {
  const fits = (_, at) =>
    drivers
      .slice(0, at + 1)
      .map(shortLabel)
      .join("").length <= LONGEST_NAMES;
  return drivers.slice(0, MOST_NAMED).filter((driver, at) => at === 0 || fits(driver, at));
}

/** What a cohort's value is, without the method's "instance" and "visible". */
export const plainMeasure = (measure) =>
  measure
    .replace(/^number of visible rows that the join to (.*) gives$/s, "number of $1 rows")
    .replace(/ among the (instance|item)'s visible /, " of its ")
    .replace(" the latest visible ", " the latest ");

/** The columns, joins and filters that views keep, named as a difference names them. */
export const keptBy = ({ columns, joins, predicates }) => [
  ...columns,
  ...joins.map((name) => `join ${name}`),
  ...predicates.map(({ table, sql }) => `${table}: ${sql}`),
];

export function contents({ columns, joins, predicates }) {
  const parts = [
    [columns, "column"],
    [joins, "join"],
    [predicates, "row filter"],
  ];
  return listed(parts.filter(([items]) => items.length).map(([items, noun]) => counted(items.length, noun))).join("");
}

export const byNeed = (ranking) => [...ranking].sort((a, b) => b.without.mean - a.without.mean);

/** Of all that is kept, what the views can least do without, or else what does most by itself. */
export function foremost(result) {
  const ranked = byNeed(result.ranking).map(({ kind, name }) => (kind === "join" ? `join ${name}` : name));
  const single = result.frontier.filter((point) => point.size === 1).flatMap(keptBy);
  return [...ranked, ...single].find((name) => keptBy(result).includes(name));
}

/** What the model, or the one prediction, relies on, from the best figures that the result has. */
export function reliance(result) {
  const { language } = result;
  const drivers = reliedOn(result);
  const subject = result.measured_on.entity == null ? "model" : isList(result) ? "list" : "prediction";
  if (drivers.length) {
    const parts = named(drivers).map((driver) => [phrase(driver), ` (${wholePercent(driver.share)})`]);
    const most = drivers.length > parts.length || result.unexplained > 0.1;
    return [`The ${subject} relies ${most ? "most " : ""}on `, listed(parts), "."];
  }
  if (result.spread === 0 && isList(result)) return "The model scores all items alike, or lists them all.";
  if (result.spread === 0) return "The model predicts the same for every case.";
  if (result.spread != null) return "No single column, row count or timing stands out.";
  // Without drivers, only the language's own parts were weighed, and something else may matter more.
  const among = `Of its ${{ projection: "columns", join: "joins", selection: "rows" }[language] ?? "data"}`;
  const kept = keptBy(result);
  if (!kept.length) return `${among}, none stands out: the ${subject} relies on something else, or on little.`;
  const first = foremost(result);
  const others = kept.filter((name) => name !== first).map(bold);
  if (first === undefined) return [`${among}, the ${subject} relies on `, someOf(others), "."];
  if (!others.length) return [`${among}, the ${subject} relies on `, bold(first), "."];
  return [`${among}, the ${subject} relies most on `, bold(first), ", and also on ", someOf(others, 2), "."];
}

function whom({ measured_on: on, tables = [] }) {
  return [tables.length ? `${tables[0].name} ` : "", bold(on.entity), on.at ? ` at ${moment(on.at)}` : ""];
}

export const scaleOf = ({ prediction, baseline, drivers }) =>
  Math.max(Math.abs(prediction - baseline), ...drivers.map((driver) => Math.abs(driver.effect)));

/** The value of one prediction, or the rank and score of one recommended item. */
export function predictionSentence(result) {
  const { prediction, baseline, rank, measured_on: on } = result;
  const { level } = unitsOf(result, scaleOf(result));
  const value = [bold(level(prediction)), `, against ${level(baseline)} on average.`];
  if (!isPair(result)) return ["For ", whom(result), `, ${predicted(result)} is `, value];
  const place = [bold(`number ${rank}`), rank > on.k ? `, outside the top ${on.k}` : ""];
  return ["For ", whom(result), `, ${on.item_table} `, bold(on.item), " ranks ", place, ". Its score is ", value];
}

export function effectsSentence(result) {
  const { change } = unitsOf(result, scaleOf(result));
  const drivers = reliedOn(result);
  const [first] = drivers;
  const against = drivers.find((driver) => driver.effect * first.effect < 0);
  const part = (driver) => [
    driver.effect < 0 ? "lowered" : "raised",
    " most by ",
    phrase(driver),
    ` (${change(driver.effect)})`,
  ];
  const rows = result.evidence?.length > 0 && [" The rows that move it most are ", bold(result.evidence[0].label), "."];
  return ["It is ", part(first), against && [", and ", part(against)], ".", rows];
}

/** What the views on show are worth. */
export function promiseSentence(result, shown) {
  const on = result.measured_on;
  const keep = `Keep what these views show${shown.size ? ` (${contents(shown)})` : ""}, scramble the rest, and `;
  // Views that choose nothing are the baseline themselves.
  const against = (empty) => (shown.size ? `, against ${empty} with nothing chosen.` : ".");
  if (isList(result)) {
    const changed = bold(movement(result, shown.deviation));
    return [keep, changed, " changes on average", against(percent(result.empty_deviation.mean))];
  }
  const moves = isPair(result) ? "score moves" : on.entity != null ? "prediction moves" : "predictions move";
  const absolute = shown.absolute_deviation && result.empty_absolute_deviation;
  const ours = movement(result, shown.deviation, absolute && shown.absolute_deviation);
  const empty = movement(result, result.empty_deviation, absolute);
  return [keep, `the ${moves} by `, bold(ours.replace(" points", " percentage points")), " on average", against(empty)];
}

/** The top of every page: what it is about, and the answer. */
export function answerHeader(facts, sentence) {
  const about = h("p", { class: "about" }, facts.filter(Boolean).join(" · "));
  return h("header", { class: "answer" }, about, h("h1", { tabindex: -1 }, sentence));
}

export function factsOf(result) {
  const on = result.measured_on;
  const entity = [result.tables?.[0]?.name, on.entity].join(" ").trim();
  return [
    `Task ${on.task}`,
    on.item_table && `recommends ${counted(on.k, "item")} from ${on.item_table}`,
    on.where && `only where ${on.where}`,
    on.entity != null && result.prediction == null && `only for ${entity}${on.at ? ` at ${moment(on.at)}` : ""}`,
    isPair(result) && result.prediction == null && `and the item ${on.item}`,
  ];
}

/** One line each, or one for all, so that they push no answer off the screen. */
export function warningNotices(warnings) {
  const notice = (title, text, ...more) =>
    h("details", { class: "notice warning brief" }, h("summary", {}, bold(title), text), more);
  if (warnings.length <= MOST_WARNINGS) return warnings.map((text) => notice("Warning: ", text));
  const [first, ...others] = warnings;
  return notice(
    `${warnings.length} warnings: `,
    first,
    others.map((text) => h("p", {}, text)),
  );
}
