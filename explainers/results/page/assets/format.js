// Numbers as text.

export const fixed = (value) => value.toFixed(3);

export const figure = (estimate) => `${fixed(estimate.mean)} ± ${fixed(estimate.stderr)}`;

export const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

export function percent(share) {
  if (share > 0 && share < 0.001) return "<0.1%";
  return `${(100 * share).toFixed(share > 0 && share < 0.1 ? 1 : 0)}%`;
}

/** For shares, which are only known to a point or two. */
export const wholePercent = (share) => `${Math.round(100 * share)}%`;

/** For numbers of any size, such as a regression's predictions. */
export function rounded(value) {
  return value.toLocaleString(
    "en",
    Math.abs(value) < 1000 ? { maximumSignificantDigits: 3 } : { maximumFractionDigits: 0 },
  );
}

/** With as many decimals as show three digits of `scale`, so that the numbers of one chart line up. */
export function scaled(value, scale) {
  const decimals = Math.min(12, Math.max(0, 2 - Math.floor(Math.log10(Math.abs(scale) || 1))));
  const text = Math.abs(value).toLocaleString("en", {
    minimumFractionDigits: decimals,
    maximumFractionDigits: decimals,
  });
  return value < 0 && /[1-9]/.test(text) ? `−${text}` : text;
}

/** A value from the data. Years must not get a thousands separator. */
export function plainValue(value) {
  if (value === null) return "none";
  return typeof value === "string"
    ? `'${value}'`
    : String(+value.toPrecision(Math.abs(value) < 1e3 ? 4 : Math.abs(value) < 1e5 ? 5 : 15));
}

export const moment = (time) => time.replace(/[ T]00:00:00$/, "");

/** Texts or elements as "a, b and c". */
export const listed = (items, word = "and") =>
  items.flatMap((item, at) => (at === 0 ? [item] : [at === items.length - 1 ? ` ${word} ` : ", ", item]));

/** The same, with a count in place of all but the first few. */
export const someOf = (items, most = 3) =>
  listed(items.length > most + 1 ? [...items.slice(0, most), `${items.length - most} more`] : items);

export const METRICS = {
  roc_auc: "ROC-AUC",
  mae: "mean error",
  accuracy: "accuracy",
  r2: "R²",
  map: "mean average precision",
};
