// Numbers for the axes of plots, and for the dashboard's own pages.

export const fixed = (value) => value.toFixed(3);

export const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

/** For numbers of any size, such as a regression's predictions. */
export function rounded(value) {
  return value.toLocaleString(
    "en",
    Math.abs(value) < 1000 ? { maximumSignificantDigits: 3 } : { maximumFractionDigits: 0 },
  );
}

/** A value from the data. Years must not get a thousands separator. */
export function plainValue(value) {
  if (value === null) return "none";
  return typeof value === "string"
    ? `'${value}'`
    : String(+value.toPrecision(Math.abs(value) < 1e3 ? 4 : Math.abs(value) < 1e5 ? 5 : 15));
}
