// Two models side by side: what each relies on, what only one keeps, and how each one's views serve the other.

import { barChart, fromZero, lane } from "./chart.js";
import { bold, breakable, h, panel } from "./dom.js";
import { chips } from "./drivers.js";
import { someOf, wholePercent } from "./format.js";
import { chosenReport } from "./report.js";
import { answerHeader, factsOf, foremost, phrase, shortLabel } from "./sentences.js";
import { movement } from "./units.js";

const SIDE_TONES = ["up", "second"];
const SMALL_GAP = 0.05;

// A label names its path only where its own model needs that, and so may differ between two models.
const driverKey = ({ kind, table, column, path, side }) => JSON.stringify([kind, table, column, path, side]);

/** One row for each driver of either model, with its share in each, or null. */
function pairedDrivers(sides) {
  const rows = new Map();
  sides.forEach(({ result }, at) => {
    for (const driver of result.drivers) {
      if (!rows.has(driverKey(driver))) rows.set(driverKey(driver), { driver, shares: [null, null] });
      rows.get(driverKey(driver)).shares[at] += driver.share;
    }
  });
  return [...rows.values()].sort((a, b) => Math.max(...b.shares) - Math.max(...a.shares));
}

function sharesSentence(sides) {
  const [one, other] = sides.map((side) => side.result.drivers[0]);
  const [ours, theirs] = [wholePercent(one.share), wholePercent(other.share)];
  if (driverKey(one) === driverKey(other))
    return ["Both models rely most on ", phrase(one), ` (${ours} and ${theirs}).`];
  return [
    "The first model relies most on ",
    phrase(one),
    ` (${ours}), and the second on `,
    phrase(other),
    ` (${theirs}).`,
  ];
}

function keptSentence({ shared, first, second }) {
  const only = (side, which) =>
    side.only.length > 0 && [` Only the ${which} needs `, someOf(side.only.map(bold), 2), "."];
  const both = shared.length
    ? ["Both models need ", someOf(shared.map(bold), 2), "."]
    : "The two models' views share nothing.";
  return [both, only(first, "first"), only(second, "second")];
}

/** Without shares, only what the views keep was weighed. */
function foremostSentence(sides) {
  const [ours, theirs] = sides.map((side) => foremost(side.result));
  if (!ours || !theirs) return false;
  const among = "Of what their views keep, ";
  if (ours === theirs) return [among, "both models rely most on ", bold(ours), "."];
  return [among, "the first model relies most on ", bold(ours), ", and the second on ", bold(theirs), "."];
}

function gapSentence(sides) {
  const gap = ({ shares }) => Math.abs(shares[0] - shares[1]);
  const [widest] = pairedDrivers(sides).sort((a, b) => gap(b) - gap(a));
  if (gap(widest) < SMALL_GAP) return `No share differs by ${wholePercent(SMALL_GAP)} or more.`;
  const shares = widest.shares.map((share) => (share === null ? "next to nothing" : wholePercent(share)));
  return ["They differ most on ", phrase(widest.driver), ` (${shares.join(" against ")}).`];
}

function mirrorPanel(sides, names) {
  const rows = pairedDrivers(sides);
  const place = fromZero(rows.flatMap((row) => row.shares));
  const half = (share, at) =>
    h(
      "td",
      {},
      h(
        "span",
        { class: "bar" },
        share === null ? h("span", { class: "lane" }) : lane(place, 0, share, SIDE_TONES[at]),
        h("span", { class: "number" }, share === null ? "–" : wholePercent(share)),
      ),
    );
  const line = ({ driver, shares }) =>
    h("tr", {}, half(shares[0], 0), h("th", { scope: "row" }, breakable(shortLabel(driver))), half(shares[1], 1));
  const head = [names[0], "", names[1]].map((name) => h("th", { scope: "col" }, name));
  const table = h("table", { class: "mirror" }, h("thead", {}, h("tr", {}, head)), h("tbody", {}, rows.map(line)));
  const hint = "Each bar is a share of what makes that model's predictions differ. A dash is too little to list.";
  return panel("What each model relies on", hint, table);
}

function overlapPanel({ shared, first, second }, names) {
  const part = (style, title, items) =>
    h("div", { class: style }, h("h3", {}, title), items.length ? chips(items) : h("p", { class: "hint" }, "nothing"));
  const parts = [
    part("first", ["Only the ", names[0]], first.only),
    part("both", "Both", shared),
    part("other", ["Only the ", names[1]], second.only),
  ];
  return panel("What their views keep", null, h("div", { class: "overlap" }, parts));
}

function crossedPanel([first, second]) {
  const figures = [
    ["first model, on its own views", first.on_own_model, 0],
    ["first model, on the second's views", second.on_other_model, 0],
    ["second model, on its own views", second.on_own_model, 1],
    ["second model, on the first's views", first.on_other_model, 1],
  ];
  const place = fromZero(figures.map(([, estimate]) => estimate.mean));
  const rows = figures.map(([label, estimate, at]) => ({
    label,
    bar: lane(place, 0, estimate.mean, SIDE_TONES[at]),
    number: movement(first.result, estimate),
  }));
  const chart = barChart(["", "With the rest scrambled, predictions move by"], rows);
  chart.classList.add("wordy");
  return panel(
    "Swapping their views",
    "A longer bar on the other's views means that a model needs something else.",
    chart,
  );
}

/** `models` are the two models' names, where those are known. */
export function differenceView(difference, models = []) {
  const sides = [difference.first, difference.second];
  const names = ["first", "second"].map((which, at) => (models[at] ? `${which}: ${models[at]}` : `${which} model`));
  const weighed = sides.every((side) => side.result.drivers?.length > 0);
  const sentences = weighed
    ? [sharesSentence(sides), gapSentence(sides)]
    : [foremostSentence(sides), keptSentence(difference)];
  const [first, second] = sentences.filter(Boolean);
  return h(
    "article",
    { class: "report" },
    answerHeader([...factsOf(sides[0].result), "two models"], first),
    second && h("p", { class: "lead" }, second),
    weighed && mirrorPanel(sides, names),
    overlapPanel(difference, names),
    sides[0].on_own_model && crossedPanel(sides),
    chosenReport(
      names,
      sides.map((side) => side.result),
    ),
  );
}
