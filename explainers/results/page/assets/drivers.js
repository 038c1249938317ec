// What the model relies on, as one sorted chart. A result without drivers shows the best figures that it has.

import { barChart, fromZero, lane } from "./chart.js";
import { cohortTable } from "./cohorts.js";
import { breakable, h, panel } from "./dom.js";
import { wholePercent } from "./format.js";
import { byNeed, keptBy, shortLabel } from "./sentences.js";
import { isList, movement, predicted } from "./units.js";

const DRIVERS_TITLE = "What the model relies on";
const ARROWS = { up: "↗ ", down: "↘ ", mixed: "" };
// Beside a falling arrow, "higher with fewer" reads better as "lower with more".
const OPPOSITES = {
  "with fewer": "with more",
  "when smaller": "when larger",
  "when older": "when more recent",
  "when earlier": "when later",
  "when false": "when true",
};

/** A timing's direction is by the rows' age, and a reader thinks of time as running forwards. */
function toneOf(kind, direction) {
  if (direction !== "rises" && direction !== "falls") return "mixed";
  return (direction === "rises") === (kind !== "timing") ? "up" : "down";
}

/** What all charts of drivers show of one. */
export function driverRow(result, driver) {
  const sides = { entity: result.tables?.[0]?.name ?? "entity", item: result.measured_on.item_table };
  return {
    label: driver.side === "item" ? shortLabel(driver).replace(/ of the item$/, "") : shortLabel(driver),
    tag: driver.side && `${sides[driver.side]} side`,
    open: driver.cohorts.length > 0 && (() => cohortTable(result, driver)),
  };
}

export function driverNote({ kind, direction, reading }) {
  if (kind === "identity") return "learned for each item in training; no view can show it";
  const tone = toneOf(kind, direction);
  const ages = /^highest for (.*), lowest for (.*) \(days old\)$/.exec(reading);
  const aged = (range) => (range === "none" ? "with no rows" : `when ${range} days old`);
  if (ages) return `highest ${aged(ages[1])}, lowest ${aged(ages[2])}`;
  const turned = (words, opposite) => (opposite in OPPOSITES ? `lower ${OPPOSITES[opposite]}` : words);
  return ARROWS[tone] + (tone === "down" ? reading.replace(/^higher (\w+ \w+)/, turned) : reading);
}

export const chips = (names) =>
  h(
    "ul",
    { class: "chips" },
    names.map((name) => h("li", {}, h("code", {}, breakable(name)))),
  );

const openHint = (rows) => (rows.some((row) => row.open) ? " Open a bar to see predictions by its value." : "");

function sharesPanel(result) {
  const { drivers, unexplained } = result;
  const place = fromZero([...drivers.map((driver) => driver.share), unexplained]);
  const rows = drivers.map((driver) => ({
    ...driverRow(result, driver),
    bar: lane(place, 0, driver.share, toneOf(driver.kind, driver.direction)),
    number: h("span", { title: `± ${wholePercent(driver.stderr)}` }, wholePercent(driver.share)),
    note: driverNote(driver),
  }));
  if (unexplained >= 0.005) {
    const bar = lane(place, 0, unexplained, "rest");
    rows.push({
      label: "everything else",
      style: "rest",
      bar,
      number: wholePercent(unexplained),
      note: "each too small to list",
    });
  }
  const whole = isList(result)
    ? `sets the top ${result.measured_on.k} apart from a random list`
    : "makes predictions differ from case to case";
  const hint = `Each bar is a share of what ${whole}.${openHint(rows)}`;
  return panel(
    DRIVERS_TITLE,
    hint,
    barChart(["", "Share", `Effect on ${isList(result) ? "an item's score" : predicted(result)}`], rows),
  );
}

function needPanel(result) {
  const ranking = byNeed(result.ranking);
  const place = fromZero(ranking.map((rank) => rank.without.mean));
  const rows = ranking.map(({ name, kind, without }) => {
    const found = result.direction.find((each) => each.name === name && each.kind === kind);
    const tone = toneOf(kind, found?.trend);
    const words = `${tone === "up" ? "higher" : "lower"} ${kind === "join" ? "with more rows" : "when larger"}`;
    return {
      label: name,
      tag: kind === "join" && "join",
      bar: lane(place, 0, without.mean, tone),
      number: movement(result, without),
      note: tone === "mixed" ? found && "no single direction" : ARROWS[tone] + words,
      open: found?.cohorts.length > 0 && (() => cohortTable(result, found)),
    };
  });
  const hint = `Row counts and timing were not weighed for this result.${openHint(rows)}`;
  const chart = barChart(["", "Without it, predictions move by", `Trend of ${predicted(result)}`], rows);
  chart.classList.add("wordy");
  return panel(DRIVERS_TITLE, hint, chart);
}

export function reliancePanel(result) {
  if (result.drivers?.length) return sharesPanel(result);
  if (result.ranking?.length) return needPanel(result);
  const kept = keptBy({ ...result, predicates: [] });
  const hint = result.spread == null && "This result was made without details, so it has no shares or directions.";
  return kept.length > 0 && panel("What the views keep", hint, chips(kept));
}
